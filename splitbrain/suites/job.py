"""One run of a suite, as JSON in and JSON out, so that any process on any machine can do it."""

import shutil
import tempfile
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from splitbrain.checkers.anomaly_names import family
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness.faults import read_plan
from splitbrain.harness.request import Request
from splitbrain.harness.result import Run
from splitbrain.nemesis.fault import Fault
from splitbrain.search.hunt import Catch, hunt
from splitbrain.search.knowledge import Knowledge, Untested
from splitbrain.store import files
from splitbrain.store.recordings import RECORDING
from splitbrain.store.spec import Spec, commands
from splitbrain.suites.rows import Row, Status
from splitbrain.suites.tally import kind_of

STATUS: dict[object, Status] = {True: "valid", False: "invalid", "unknown": "unknown"}


class Stint(msgspec.Struct):
    """Some processor seconds of a hunt. Its seed is that of the job's test."""

    request: dict[str, Any]
    seconds: float
    known: Knowledge

    @classmethod
    def of(cls, request: Request, seconds: float, known: Knowledge) -> "Stint":
        if isinstance(request.plan, str | Path):
            request = replace(request, plan=read_plan(request.plan))
        # A copy, since the job is encoded on another thread.
        copy = Knowledge(known.test, dict(known.seen), list(known.leads))
        return cls(msgspec.to_builtins(request), seconds, copy)


class Haul(msgspec.Struct):
    """What a stint brought back. The test is that of the run which its row describes."""

    spec: Spec
    seconds: float
    learnt: Knowledge
    untested: Untested


class Job(msgspec.Struct, kw_only=True):
    cell: str
    spec: Spec
    timeout: float
    # Processor seconds to spend on shrinking, if that is the job. `why` then gets half as many.
    shrink: float = 0.0
    # The user's own source files, by the controller's path, for a worker that has no such path.
    sources: dict[str, bytes] = {}
    stint: Stint | None = None
    # The seed that its row is filed under, if the test came from a hunt that began with another.
    seed: int | None = None
    # A store on this machine to keep the run in, whatever its verdict.
    store: str | None = None

    def row(self, status: Status, seconds: float, **fields: Any) -> Row:
        command = commands(self.spec, None).get("rerun", "") if status != "valid" else ""
        return Row(
            cell=self.cell,
            seed=self.spec.seed if self.seed is None else self.seed,
            status=status,
            seconds=round(seconds, 3),
            command=command,
            shrunk=bool(self.shrink),
            **fields,
        )


class Outcome(msgspec.Struct):
    row: Row
    # The run's directory, by the path of each file inside it.
    files: dict[str, bytes] = {}
    haul: Haul | None = None
    # For a job with a store, the line that `run --json` prints.
    summary: dict[str, Any] = {}


def perform(job: Job) -> Outcome:
    began = time.monotonic()
    try:
        with tempfile.TemporaryDirectory(prefix="splitbrain-") as scratch:
            catch = None if job.stint is None else _hunt(job, job.stint)
            result = _result(job, Path(scratch), None if catch is None else catch.run)
            contents = _files_of(result.dir, job.spec) if result.dir and not job.store else {}
    except (ClusterError, UsageError) as error:
        return Outcome(job.row("crashed", time.monotonic() - began, summary=str(error)))
    except Exception:
        summary = traceback.format_exc()[-2000:]
        return Outcome(job.row("crashed", time.monotonic() - began, summary=summary))
    verdict = result.verdict
    row = job.row(
        STATUS[result.valid],
        time.monotonic() - began,
        anomaly_types=result.anomaly_types,
        ops=dict(result.ops),
        faults=dict(result.faults),
    )
    telling = (each for each in verdict.anomalies if family(each.type) == kind_of(row))
    row.summary = next((each.summary for each in telling), "".join(verdict.doubts[:1]))
    if not result and result.dir is None:
        row.summary += " (A second run did not show this, so the system is not deterministic.)"
    if catch is None:
        return Outcome(row, contents, summary=result.summary() if job.store else {})
    spec = replace(result.spec, system=job.spec.system, nemeses=job.spec.nemeses)
    row.runs, row.command = catch.runs, "" if result else commands(spec, None).get("rerun", "")
    return Outcome(row, contents, Haul(spec, catch.seconds, catch.learnt, catch.untested))


def _hunt(job: Job, stint: Stint) -> Catch:
    spec, asked = _with_local_sources(job), stint.request
    plan = None if asked["plan"] is None else msgspec.convert(asked["plan"], list[Fault])
    request = replace(Request(**asked), seed=spec.seed, plan=plan)
    if spec != job.spec:
        request = replace(request, system=spec.system, nemesis=spec.nemeses)
    return hunt(request, stint.seconds, stint.known)


def _result(job: Job, scratch: Path, caught: Run | None) -> Run:
    from splitbrain.harness.runner import execute
    from splitbrain.search.shrink import smallest
    from splitbrain.search.why import why

    spec = _with_local_sources(job)
    if job.store is not None:
        return execute(spec, job.store)
    if job.shrink:
        return why(smallest(spec, job.shrink), scratch, job.shrink / 2, report=False)[0]
    if not spec.abilities.deterministic:
        if (real := execute(spec, scratch, report=False)).valid is True and real.dir:
            shutil.rmtree(real.dir / RECORDING, ignore_errors=True)
        return real
    # Most runs pass, and storing one costs more than running again the few that do not.
    if first := execute(spec) if caught is None else caught:
        return first
    again = execute(first.spec, scratch, report=False)
    return again if again.valid in (False, first.valid) else first


def _files_of(directory: Path, asked: Spec) -> dict[str, bytes]:
    paths = (path for path in directory.rglob("*") if path.is_file())
    contents = {path.relative_to(directory).as_posix(): path.read_bytes() for path in paths}
    # The stored test must name the user's files, not a worker's copies of them.
    test = msgspec.json.decode(contents[files.TEST]) | {
        "system": asked.system,
        "nemeses": asked.nemeses,
    }
    return contents | {files.TEST: msgspec.json.format(msgspec.json.encode(test), indent=1)}


def sources_of(spec: Spec) -> dict[str, bytes]:
    places = (reference.rpartition(":")[0] for reference in (spec.system, *spec.nemeses))
    return {place: Path(place).read_bytes() for place in places if place.endswith(".py")}


_copies: dict[tuple[str, bytes], tuple[tempfile.TemporaryDirectory[str], Path]] = {}


def _with_local_sources(job: Job) -> Spec:
    def local(reference: str) -> str:
        place, _, attribute = reference.rpartition(":")
        source = job.sources.get(place)
        if source is None or (Path(place).is_file() and Path(place).read_bytes() == source):
            return reference
        if (place, source) not in _copies:
            directory = tempfile.TemporaryDirectory(prefix="splitbrain-")
            _copies[place, source] = directory, Path(directory.name, Path(place).name)
            _copies[place, source][1].write_bytes(source)
        return f"{_copies[place, source][1]}:{attribute}"

    return replace(
        job.spec, system=local(job.spec.system), nemeses=tuple(map(local, job.spec.nemeses))
    )
