"""Two ways on from a failure on a real cluster: into the simulator, or by real runs of less."""

import itertools
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from splitbrain.errors import UsageError
from splitbrain.harness import simulable
from splitbrain.harness.clusters import Site
from splitbrain.harness.experiment import Experiment, code_digest
from splitbrain.harness.faults import vet_plan
from splitbrain.harness.result import Run
from splitbrain.harness.runner import execute
from splitbrain.harness.sandbox import processor_time
from splitbrain.harness.status import StatusLine
from splitbrain.nemesis.fault import Fault
from splitbrain.search.replay import kinds_of, struck_faults, varied
from splitbrain.store import files
from splitbrain.store.runs import new_run
from splitbrain.store.spec import Spec
from splitbrain.systems.foreign import ForeignSystem

# Seconds of load that a real run keeps after its last fault.
_AFTERMATH = 3.0


def as_struck(real: Run) -> Spec:
    """Each fault that began, at the time and on the nodes that it did, and for as long."""
    plan = []
    for number, strike in struck_faults(real.history).items():
        if number < len(real.spec.plan) and strike.start < real.spec.time_limit:
            fault = real.spec.plan[number]
            seconds = max(0.001, round(strike.seconds or fault.duration, 3))
            timed = replace(fault, at=None, until=None, start=round(strike.start, 3))
            plan.append(replace(timed, duration=seconds, nodes=strike.nodes))
    return replace(real.spec, plan=tuple(plan), arguments=None, drawn_plan=False)


def in_the_simulator(real: Run, deadline: float, status: StatusLine) -> Run | None:
    """A simulated run with the same anomaly, if the system can be simulated and one turns up."""
    struck = replace(as_struck(real), on="sim", hosts=())
    try:
        experiment = Experiment.of(struck)
        if isinstance(experiment.system, ForeignSystem):
            simulable.vet(experiment.system, struck.nodes, struck.options)
            struck = replace(struck, hash_seed=struck.hash_seed or 0)
        vet_plan(experiment, "the plan")
        status.phase(
            f"looking in the simulator, under the {len(struck.plan)} faults as they struck"
        )
        for spec in _likenesses(struck, real.spec.plan):
            if kinds_of(real) & kinds_of(result := execute(spec, confirm=False)):
                return result
            if processor_time() > deadline:
                break
        status.phase("the simulator did not show this anomaly")
    except UsageError as refusal:
        status.phase(f"it cannot be simulated: {refusal}")
    return None


def _likenesses(struck: Spec, planned: tuple[Fault, ...]) -> Iterator[Spec]:
    """Other nodes may lead there, so some tries rename the nodes, and some aim as the plan did."""
    yield struck
    for salt in itertools.count(struck.salt + 1):
        yield varied(struck if salt % 3 else replace(struck, plan=planned), salt)


def by_real_runs(
    real: Run, seconds: float, into: str | Path | None, status: StatusLine, site: Site
) -> Run:
    """Drop faults while the anomaly stays. No run begins after `seconds` on the clock."""
    deadline, best, spec = time.monotonic() + seconds, real, as_struck(real)
    with tempfile.TemporaryDirectory(prefix="splitbrain-") as scratch:
        tried: list[tuple[Fault, ...]] = []
        while time.monotonic() < deadline:
            if (plan := next((p for p in _fewer(spec.plan) if p not in tried), None)) is None:
                break
            tried.append(plan)
            status.phase(f"running it with {len(plan)} of {len(spec.plan)} faults")
            last = max((fault.start + fault.duration for fault in plan), default=spec.time_limit)
            smaller = replace(spec, plan=plan, time_limit=min(spec.time_limit, last + _AFTERMATH))
            result = execute(smaller, scratch, site=site, report=False)
            if kinds_of(result) & kinds_of(real):
                best, spec = result, smaller
        if best is real:
            status.phase(
                f"no smaller run failed, of {len(tried)} tried; a larger budget tries more"
            )
            return real
        if into is None:
            return replace(best, dir=None)
        assert best.dir is not None
        directory = new_run(into, spec, code_digest(spec))
        with files.writing(directory):
            shutil.copytree(best.dir, directory, dirs_exist_ok=True)
    stored = replace(best, dir=directory)
    stored.store_verdicts()
    return stored


def _fewer(plan: tuple[Fault, ...]) -> Iterator[tuple[Fault, ...]]:
    """The boldest first, since each try costs a whole run."""
    if plan:
        yield ()
    for nemesis in dict.fromkeys(fault.nemesis for fault in plan):
        if len(kept := tuple(fault for fault in plan if fault.nemesis == nemesis)) < len(plan):
            yield kept
    chunk = len(plan)
    while chunk > 1:
        chunk = (chunk + 1) // 2
        for at in reversed(range(0, len(plan), chunk)):
            yield plan[:at] + plan[at + chunk :]
