"""Runs one drawn test from end to end, and judges the history that it stored."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import msgspec

from splitbrain.checkers.anomaly_names import waive
from splitbrain.checkers.assertions import check_assertions
from splitbrain.checkers.health import check_health
from splitbrain.checkers.intake.judging import judged
from splitbrain.checkers.intake.vocabulary import Reading
from splitbrain.checkers.liveness import check_liveness
from splitbrain.checkers.progress import check_progress
from splitbrain.checkers.verdict import Verdict, merge
from splitbrain.cluster.base import Cluster
from splitbrain.harness import clusters, sandbox
from splitbrain.harness.clusters import Site
from splitbrain.harness.conduct import conduct
from splitbrain.harness.experiment import Experiment, code_digest
from splitbrain.harness.recorded import trace_recording
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.repeating import doubt_of_repeating
from splitbrain.harness.result import Run
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS
from splitbrain.history.reading import parse_history, read_history
from splitbrain.store import files
from splitbrain.store.recordings import has_recording, store_recording
from splitbrain.store.runs import new_run
from splitbrain.store.spec import Spec
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.workloads.base import Workload
from splitbrain.workloads.catalog import built_in

_Listener = Callable[[float, str, str, str], None]

_NO_SITE = Site()
_OF_DATA = ("list-append", "rw-register", "nested", "long-fork", "bank", "register", "set")


def execute(
    spec: Spec,
    into: str | Path | None = None,
    status: StatusLine = SILENT,
    site: Site = _NO_SITE,
    *,
    prepare: Callable[[Cluster], None] | None = None,
    listener: _Listener | None = None,
    report: bool = True,
    confirm: bool = True,
    survey: sandbox.Survey | None = None,
) -> Run:
    """Store the run under `into`, or nowhere. `listener` hears the time of each watched moment.

    `prepare` may tap a cluster that is in this process, before it starts.
    With `confirm`, a simulated foreign program that fails is run again, to see that it repeats.
    `survey` learns which of such a program's statements ran.
    """
    experiment = Experiment.of(spec)
    # At once, since a run that cannot start has no result to carry them.
    for warning in spec.warnings:
        status.phase(f"warning: {warning}")
    if spec.abilities.simulates_os and isinstance(experiment.system, ForeignSystem):
        result = _in_the_sandbox(experiment, into, status, listener, confirm, survey)
    else:
        result = _in_this_process(experiment, into, status, site, prepare, listener)
    if result.dir is not None and report:
        result.store_verdicts()
    return result


def _in_this_process(
    experiment: Experiment,
    into: str | Path | None,
    status: StatusLine,
    site: Site,
    prepare: Callable[[Cluster], None] | None,
    listener: _Listener | None,
) -> Run:
    spec, recorder = experiment.spec, Recorder(experiment.workload.recorded_notes)
    cluster, clients = clusters.build(experiment, recorder, status, site)
    if prepare is not None:
        prepare(cluster)
    if listener is not None:
        cluster.listener = lambda *moment: listener(asyncio.get_running_loop().time(), *moment)
    directory = None if into is None else new_run(into, spec, code_digest(spec))
    with _history_file(directory, live=not spec.abilities.deterministic) as recorder.sink:
        try:
            conduct(experiment, cluster, clients, recorder, status)
        finally:
            if directory is not None:
                trace = msgspec.json.encode(cluster.trace) if cluster.trace else None
                _store_evidence(directory, recorder.notes, trace, cluster.logs())
                store_recording(directory, cluster.recording())
    if recorder.write_error is not None:
        raise recorder.write_error
    status.phase("checking the history")
    if directory is None:
        history = parse_history(b"".join(recorder.lines), files.HISTORY)
    else:
        history = read_history(directory / files.HISTORY)
    result = _checked(experiment, history, recorder.notes, directory)
    if directory is not None and result.valid is False and has_recording(directory):
        status.phase("running the recording again, to draw its messages")
        trace_recording(experiment, directory)
    return result


def _in_the_sandbox(
    experiment: Experiment,
    into: str | Path | None,
    status: StatusLine,
    listener: _Listener | None,
    confirm: bool,
    survey: sandbox.Survey | None,
) -> Run:
    spec = experiment.spec
    status.phase(f"simulating {spec.time_limit:g} s of load with {len(spec.plan)} faults")
    evidence = sandbox.simulate(spec, listens=listener is not None, survey=survey)
    for moment in evidence.moments:
        assert listener is not None
        listener(*moment)
    lines, notes = evidence.history.encode(), evidence.notes.encode().splitlines()
    result = _checked(experiment, parse_history(lines, files.HISTORY), notes, None)
    if confirm and result.valid is False:
        status.phase("running it again, to see that it repeats")
        if doubt := doubt_of_repeating(evidence, sandbox.simulate(spec)):
            lines += doubt
            result = _checked(experiment, parse_history(lines, files.HISTORY), notes, None)
    if into is None:
        return result
    directory = new_run(into, spec, code_digest(spec))
    files.write(directory / files.HISTORY, lines)
    _store_evidence(directory, notes, bytes(evidence.trace) * spec.traced, evidence.logs)
    return replace(result, dir=directory)


def check_stored(experiment: Experiment, directory: Path) -> Run:
    notes = directory / files.NOTES
    lines = notes.read_bytes().splitlines() if notes.exists() else []
    return _checked(experiment, read_history(directory / files.HISTORY), lines, directory)


def _checked(
    experiment: Experiment, history: History, notes: list[bytes], directory: Path | None
) -> Run:
    verdicts = check_workload(experiment.new_workload(), history, experiment.spec)
    decoded = [msgspec.json.decode(note) for note in notes]
    return judge(experiment.spec, verdicts, history, decoded, directory)


def check_workload(workload: Workload, history: History, spec: Spec) -> Mapping[str, Verdict]:
    """The workload's verdicts, with each completion first held against its invocation.

    Only the built-in checkers of data say what a completion's value must be.
    """
    if any(type(workload).check is built_in(name).check for name in _OF_DATA):
        return judged(
            history, lambda tidy: workload.check(tidy, spec.consistency_models), Reading.DATA
        )
    return workload.check(history, spec.consistency_models)


def judge(
    spec: Spec,
    verdicts: Mapping[str, Verdict],
    history: History,
    notes: list[dict[str, Any]],
    directory: Path | None,
) -> Run:
    """Add to the workload's verdicts those that every run gets."""
    checkers = {
        **verdicts,
        "progress": check_progress(history, spec.time_limit, has_calms=spec.has_drawn_plan),
        "health": check_health(history, expects_faults=spec.has_drawn_plan and bool(spec.plan)),
    }
    if (asserted := check_assertions(history)).anomalies:
        checkers["assertions"] = asserted
    if spec.outage is not None:
        checkers["liveness"] = check_liveness(
            history, in_real_time=not spec.abilities.deterministic
        )
    checkers = {name: waive(verdict, spec.allow) for name, verdict in checkers.items()}
    ops, faults = _tally(history)
    return Run(
        merge(checkers.values()), checkers, ops, faults, directory, history, notes, spec.seed, spec
    )


def _tally(history: History) -> tuple[Mapping[str, int], Mapping[str, int]]:
    ops, faults = Counter[str](), Counter[str]()
    for op in history:
        if op.from_client:
            ops[op.type] += 1
        elif op.process == NEMESIS and op.f.startswith("stop-") and op.value["id"] >= 0:
            faults[op.f.removeprefix("stop-")] += op.value["took_effect"]
    return {kind: ops[kind] for kind in ("ok", "fail", "info")}, dict(sorted((+faults).items()))


@contextlib.contextmanager
def _history_file(directory: Path | None, *, live: bool) -> Iterator[IO[bytes] | None]:
    """A real run cannot be had again, so each of its lines is written at once."""
    if directory is None:
        yield None
        return
    path = directory / files.HISTORY
    with files.writing(path):
        sink = path.open("ab", buffering=0 if live else -1)
    try:
        yield sink
    finally:
        with files.writing(path):
            sink.close()


def _store_evidence(
    directory: Path, notes: list[bytes], trace: bytes | None, logs: Mapping[str, str]
) -> None:
    files.write(directory / files.NOTES, b"".join(note + b"\n" for note in notes))
    if trace and trace != b"[]":
        files.write(directory / files.TRACE, trace)
    with files.writing(directory / files.LOGS):
        (directory / files.LOGS).mkdir()
    for node, log in logs.items():
        files.write(directory / files.LOGS / f"{node}.log", log.encode(errors="replace"))
