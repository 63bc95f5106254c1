"""Runs a stored test again, and compares the two histories."""

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from splitbrain.checkers.anomaly_names import family
from splitbrain.checkers.health import CRASH
from splitbrain.harness.clusters import Site
from splitbrain.harness.experiment import Experiment, code_digest
from splitbrain.harness.faults import can_aim, vet_plan
from splitbrain.harness.project import relocated
from splitbrain.harness.result import Result, Run
from splitbrain.harness.runner import execute
from splitbrain.harness.status import StatusLine
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS
from splitbrain.history.reading import read_history
from splitbrain.history.text import read_utf8
from splitbrain.nemesis.fault import Fault, waits_for_a_moment
from splitbrain.store import files
from splitbrain.store.runs import read_spec
from splitbrain.store.spec import Spec
from splitbrain.streams import stream
from splitbrain.workloads.catalog import is_built_in

# An indented line inside a JSON string.
_FRAME = re.compile(rb'\\n  (?:[^"\\]|\\[^n])*')
NOT_DETERMINISTIC = (
    "So the program is not deterministic. Look for the real clock, the `random` module, id(), and"
    " loops over sets."
)


@dataclass(frozen=True)
class Comparison:
    code_changed: bool
    # None unless both runs were simulated.
    identical: bool | None
    # The index of the first operation that differs, and its line in the old and the new history.
    difference: tuple[int, str, str] | None = None
    # The old run was interrupted, and matches as far as it got.
    partial: bool = False

    def summary(self) -> dict[str, object]:
        first = self.difference and self.difference[0]
        return {
            "identical": self.identical,
            "first_difference": first,
            "code_changed": self.code_changed,
        }

    def sentences(self) -> list[str]:
        lines = ["The code has changed since the stored run."] if self.code_changed else []
        if self.identical is None:
            lines.append(
                "The plan and the invocations are the same; on a real cluster timing is not."
            )
        elif self.difference is None:
            extent = "as far as the interrupted run got" if self.partial else "byte for byte"
            lines.append(f"The history is identical to the stored one, {extent}.")
        else:
            index, old, new = self.difference
            lines += [
                f"The history differs from operation {index} on:",
                f"  stored: {old}",
                f"  now:    {new}",
            ]
            if not self.code_changed:
                lines.append(NOT_DETERMINISTIC)
        return lines


def replay(
    directory: str | Path,
    *,
    on: str | None = None,
    store: str | Path | None = None,
    system: str | None = None,
) -> Result:
    """Run a stored test again, on its own cluster or another. `system` says where that now is."""
    return execute(spec_to_replay(Path(directory), on, system=system), store)


def replay_and_compare(
    directory: Path, spec: Spec, into: Path, status: StatusLine, site: Site
) -> tuple[Run, Comparison]:
    # Resolved first, since the replay moves `latest`.
    directory = directory.resolve()
    changed = files.read_json(directory / files.TEST).get("code") != code_digest(spec)
    before = read_utf8(directory / files.HISTORY, []).splitlines()
    result = execute(spec, into, status, site)
    if not (spec.abilities.deterministic and read_spec(directory).abilities.deterministic):
        return result, Comparison(changed, None)
    assert result.dir is not None
    after = (result.dir / files.HISTORY).read_bytes().splitlines()
    unfinished = not (directory / files.RESULTS).exists()
    for index, (old, new) in enumerate(itertools.zip_longest(before, after, fillvalue=b"")):
        if old != new and _without_frames(old) != _without_frames(new):
            if unfinished and index >= len(before) - 1 and new.startswith(old):
                return result, Comparison(changed, True, partial=True)
            lines = (line.decode(errors="replace") or "(nothing)" for line in (old, new))
            return result, Comparison(changed, False, (index, next(lines), next(lines)))
    return result, Comparison(changed, True)


def _without_frames(line: bytes) -> bytes:
    """The frames of a crash's traceback vary with the machine and the release, and no more."""
    return _FRAME.sub(b"", line) if f'"f":"{CRASH}"'.encode() in line else line


def spec_to_replay(
    directory: Path, on: str | None = None, hosts: tuple[str, ...] = (), system: str | None = None
) -> Spec:
    spec = relocated(read_spec(directory), directory, system)
    experiment = Experiment.of(spec)
    # An option that the system has gained since the run takes its default.
    known = {**experiment.workload.options, **experiment.system.options}
    options = {name: each.default for name, each in known.items()} | dict(spec.options)
    spec = replace(spec, options=options, own_workload=not is_built_in(experiment.workload))
    if hosts:
        spec = replace(spec, hosts=hosts, arguments=None)
    if on is not None and on != spec.on:
        spec = replace(spec, on=on, arguments=None, drawn_plan=spec.has_drawn_plan)
        if not can_aim(experiment.system, spec.abilities) and any(
            map(waits_for_a_moment, spec.plan)
        ):
            spec = _with_aims_as_times(spec, directory)
    vet_plan(replace(experiment, spec=spec), str(directory / files.TEST))
    return spec


def _with_aims_as_times(spec: Spec, directory: Path) -> Spec:
    """For a cluster that cannot aim, each aimed fault strikes where and when it did before."""
    struck = struck_faults(read_history(directory / files.HISTORY))
    plan = []
    for number, fault in enumerate(spec.plan):
        if not waits_for_a_moment(fault):
            plan.append(fault)
        elif (strike := struck.get(number)) and strike.start < spec.time_limit:
            seconds = strike.seconds if fault.until and strike.seconds else fault.duration
            timed = replace(fault, at=None, until=None, start=strike.start, duration=seconds)
            plan.append(replace(timed, nodes=strike.nodes))
    return replace(spec, plan=tuple(plan))


class Strike(NamedTuple):
    """When a fault began in the plan's time, where, and for how long if it was seen to end."""

    start: float
    nodes: tuple[str, ...]
    seconds: float | None = None


def load_origin(history: History) -> float:
    """The plan's time 0, in seconds on the history's clock."""
    return next((op.time or 0 for op in history if op.from_client), 0) / 1e9


def struck_faults(history: History) -> dict[int, Strike]:
    """Each fault that began, by its place in the plan."""
    origin = load_origin(history)
    struck: dict[int, Strike] = {}
    for op in history:
        if op.process == NEMESIS and op.f.startswith(("start-", "stop-")) and op.value["id"] >= 0:
            number, now = op.value["id"], max(0.0, (op.time or 0) / 1e9 - origin)
            if op.f.startswith("start-"):
                struck[number] = Strike(now, tuple(op.value["nodes"]))
            else:
                struck[number] = struck[number]._replace(seconds=now - struck[number].start)
    return struck


def kinds_of(result: Run) -> set[str]:
    """Two runs fail in the same way if they share one of these."""
    return set(map(family, result.anomaly_types))


def varied(spec: Spec, salt: int) -> Spec:
    """The same faults with other timing and operations, and half of the time on other nodes."""
    random = stream("shrink", salt)
    if random.random() < 0.5:
        return replace(spec, salt=salt)
    names = dict(zip(spec.nodes, random.sample(spec.nodes, len(spec.nodes)), strict=True))
    return replace(spec, salt=salt, plan=tuple(_renamed(each, names) for each in spec.plan))


def _renamed(fault: Fault, names: dict[str, str]) -> Fault:
    at = fault.at and replace(fault.at, node=fault.at.node and names[fault.at.node])
    return replace(fault, nodes=tuple(names.get(node, node) for node in fault.nodes), at=at)
