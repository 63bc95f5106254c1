"""One run of a suite, as JSON in and JSON out, so that any process on any machine can do it."""

import tempfile
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from splitbrain.checkers.anomaly_names import family
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness.result import Run
from splitbrain.store import files
from splitbrain.store.spec import Spec, commands
from splitbrain.suites.rows import Row, Status
from splitbrain.suites.tally import kind_of

_STATUS: dict[object, Status] = {True: "valid", False: "invalid", "unknown": "unknown"}


class Job(msgspec.Struct, kw_only=True):
    cell: str
    spec: Spec
    timeout: float
    # Processor seconds to spend on shrinking, if that is the job.
    shrink: float = 0.0
    # The user's own source files, by the controller's path, for a worker that has no such path.
    sources: dict[str, bytes] = {}

    def row(self, status: Status, seconds: float, **fields: Any) -> Row:
        command = commands(self.spec, None).get("rerun", "") if status != "valid" else ""
        return Row(
            cell=self.cell,
            seed=self.spec.seed,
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


def perform(job: Job) -> Outcome:
    began = time.monotonic()
    try:
        with tempfile.TemporaryDirectory(prefix="splitbrain-") as scratch:
            result = _result(job, Path(scratch))
            contents = _files_of(result.dir, job.spec) if result.dir else {}
    except (ClusterError, UsageError) as error:
        return Outcome(job.row("crashed", time.monotonic() - began, summary=str(error)))
    except Exception:
        summary = traceback.format_exc()[-2000:]
        return Outcome(job.row("crashed", time.monotonic() - began, summary=summary))
    verdict = result.verdict
    row = job.row(
        _STATUS[result.valid],
        time.monotonic() - began,
        anomaly_types=result.anomaly_types,
        ops=dict(result.ops),
        faults=dict(result.faults),
    )
    telling = (each for each in verdict.anomalies if family(each.type) == kind_of(row))
    row.summary = next((each.summary for each in telling), "".join(verdict.doubts[:1]))
    if not result and result.dir is None:
        row.summary += " (A second run did not show this, so the system is not deterministic.)"
    return Outcome(row, contents)


def _result(job: Job, scratch: Path) -> Run:
    from splitbrain.harness.runner import execute
    from splitbrain.search.shrink import smallest

    spec = _with_local_sources(job)
    if job.shrink:
        return execute(smallest(spec, job.shrink), scratch, report=False)
    if not spec.abilities.deterministic:
        return execute(spec, scratch, report=False)
    # Most runs pass, and storing one costs more than running again the few that do not.
    if first := execute(spec):
        return first
    again = execute(spec, scratch, report=False)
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
