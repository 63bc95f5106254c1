"""Runs one drawn test from end to end, and judges the history that it stored."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import msgspec

from splitbrain.checkers.anomaly_names import waive
from splitbrain.checkers.health import check_health
from splitbrain.checkers.intake.judging import judged
from splitbrain.checkers.intake.vocabulary import Reading
from splitbrain.checkers.progress import check_progress
from splitbrain.checkers.verdict import Verdict, merge
from splitbrain.cluster.base import Cluster, Stopped
from splitbrain.cluster.outer_loop import outer_loop_set_aside
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness import clusters
from splitbrain.harness.blame import frames_of, passed_through_users_code
from splitbrain.harness.clusters import Site
from splitbrain.harness.controller import Controller
from splitbrain.harness.experiment import Experiment, code_digest
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.result import Run
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS
from splitbrain.history.reading import parse_history, read_history
from splitbrain.store import files
from splitbrain.store.runs import new_run
from splitbrain.store.spec import Spec
from splitbrain.workloads.base import Workload
from splitbrain.workloads.catalog import built_in

_NO_SITE = Site()
_OF_DATA = ("list-append", "rw-register", "nested", "long-fork", "bank", "register", "set")


def execute(
    spec: Spec,
    into: str | Path | None = None,
    status: StatusLine = SILENT,
    site: Site = _NO_SITE,
    *,
    prepare: Callable[[Cluster], None] | None = None,
    report: bool = True,
) -> Run:
    """Store the run under `into`, or nowhere. `prepare` may tap the cluster before it starts."""
    experiment = Experiment.of(spec)
    recorder = Recorder(experiment.workload.recorded_notes)
    cluster, clients = clusters.build(experiment, recorder, status, site)
    if prepare is not None:
        prepare(cluster)
    directory = None if into is None else new_run(into, spec, code_digest(spec))
    with _history_file(directory, live=not spec.abilities.deterministic) as recorder.sink:
        try:
            with outer_loop_set_aside():
                cluster.run(Controller(experiment, cluster, clients, recorder, status).run)
        except Stopped as stall:
            recorder.doubt(str(stall))
        except Exception as error:
            is_known = isinstance(error, UsageError | ClusterError)
            if is_known or not passed_through_users_code(error, experiment.system):
                raise
            recorder.doubt(
                f"the test's own code raised this, which ended the run:\n{frames_of(error)}"
            )
        finally:
            if directory is not None:
                _store_evidence(directory, recorder, cluster)
    if recorder.write_error is not None:
        raise recorder.write_error
    status.phase("checking the history")
    if directory is None:
        history = parse_history(b"".join(recorder.lines), files.HISTORY)
    else:
        history = read_history(directory / files.HISTORY)
    verdicts = check_workload(experiment.new_workload(), history, spec)
    notes = [msgspec.json.decode(note) for note in recorder.notes]
    result = judge(spec, verdicts, history, notes, directory)
    if directory is not None and report:
        result.store_verdicts()
    return result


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


def _store_evidence(directory: Path, recorder: Recorder, cluster: Cluster) -> None:
    files.write(directory / files.NOTES, b"".join(note + b"\n" for note in recorder.notes))
    if cluster.trace:
        files.write(directory / files.TRACE, msgspec.json.encode(cluster.trace))
    with files.writing(directory / files.LOGS):
        (directory / files.LOGS).mkdir()
    for node, log in cluster.logs().items():
        files.write(directory / files.LOGS / f"{node}.log", log.encode(errors="replace"))
