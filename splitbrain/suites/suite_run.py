"""Runs a suite: deals seeds to a pool, keeps the rows, and shrinks the first of each failure."""

import contextlib
import itertools
import math
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import msgspec

from splitbrain.errors import UsageError
from splitbrain.harness.request import draw, fresh_seed
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.store import files
from splitbrain.store.files import ROWS, SOURCE, SUITE, SUMMARY
from splitbrain.store.runs import label_of
from splitbrain.store.spec import Spec
from splitbrain.suites import nights
from splitbrain.suites.file import Cell, Suite
from splitbrain.suites.hunts import Hunts
from splitbrain.suites.job import Job, Outcome, Stint, sources_of
from splitbrain.suites.pools import Pool
from splitbrain.suites.rows import read_rows
from splitbrain.suites.tally import CellTally, kind_of

# How many runs of one kind of failure keep their files. The rest come back from their seeds.
_KEPT_OF_A_KIND = 3


def begin(suite: Suite, source: Path, root: Path, first_seed: int | None) -> Path:
    """Record the seeds of a new night, and return its directory."""
    directory, started = files.new_directory(root, f"suite-{suite.name}"), time.time()
    night = {"format": files.FORMAT, "name": suite.name, "started": started}
    night["first_seed"] = fresh_seed() if first_seed is None else first_seed
    night["retried"] = nights.seeds_that_failed(root, suite.name, started)
    night["retried_runs"] = nights.runs_that_failed(root, suite.name, started)
    files.write(directory / SOURCE, source.read_bytes())
    files.write(directory / ROWS, b"")
    files.write_json(directory / SUITE, night)
    return directory


def unfinished(suite: Suite, source: Path, root: Path) -> Path:
    for directory, _ in files.nights(root, suite.name):
        if (directory / SUMMARY).exists() and files.read_json(directory / SUMMARY)["finished"]:
            break
        if (directory / SOURCE).read_bytes() != source.read_bytes():
            raise UsageError(f"{source} has changed since {directory} began, so that cannot resume")
        return directory
    raise UsageError(f"{root} holds no interrupted suite named {suite.name}")


class SuiteRun:
    def __init__(self, suite: Suite, directory: Path, status: StatusLine = SILENT) -> None:
        self._suite, self._directory, self._status = suite, directory, status
        self._night = files.read_json(directory / SUITE)
        self._tallies = {cell.name: CellTally(cell) for cell in suite.cells}
        self._under_way: Counter[str] = Counter()
        self._on_hosts = 0
        self._hunts = Hunts(directory, self._night)
        done: dict[str, set[int]] = {name: set() for name in self._tallies}
        for row in read_rows(directory):
            self._tallies[row.cell].add(row)
            done[row.cell].add(row.seed)
        self._seeds = {cell.name: self._seeds_of(cell, done[cell.name]) for cell in suite.cells}

    def run(self, pool: Pool) -> dict[str, Any]:
        """Return the summary. It is stored also when the suite is interrupted."""
        with self._rows_file() as rows:
            finished = False
            try:
                self._drain(pool, rows, self._runs(pool))
                self._status.phase("shrinking the first failure of each kind")
                self._drain(pool, rows, self._shrinks())
                finished = True
            finally:
                pool.close()
                summary = self._store_summary(finished)
        return summary

    def _store_summary(self, finished: bool) -> dict[str, Any]:
        cells = [tally.summary() for tally in self._tallies.values()]
        for cell in cells:
            cell |= self._hunts.untested(cell["name"])
        summary = {name: self._night[name] for name in ("format", "name", "started", "first_seed")}
        summary |= {"directory": self._directory.name, "finished": finished, "cells": cells}
        summary["passed"] = finished and not any(cell["problems"] for cell in cells)
        nights.add_changes(summary, self._directory.parent)
        files.write_json(self._directory / SUMMARY, summary)
        return summary

    @contextlib.contextmanager
    def _rows_file(self) -> Iterator[IO[bytes]]:
        path = self._directory / ROWS
        with contextlib.ExitStack() as stack:
            with files.writing(path):
                rows = stack.enter_context(path.open("r+b", buffering=0))
                if not files.try_to_lock(rows):
                    raise UsageError(f"{self._directory} is still being run by another process")
                rows.seek(rows.truncate(rows.read().rfind(b"\n") + 1))
            yield rows

    def _seeds_of(self, cell: Cell, done: set[int]) -> Iterator[int]:
        retried = self._night["retried"].get(cell.name, [])
        if cell.stint is not None:
            # A stint's seed does not bring back what it found, and only the stored run does.
            retried = [seed for seed in retried if self._earlier_test(cell, seed)]
        fresh = itertools.islice(itertools.count(self._night["first_seed"]), cell.seeds)
        seeds = itertools.chain(retried, (seed for seed in fresh if seed not in retried))
        return (seed for seed in seeds if seed not in done)

    def _runs(self, pool: Pool) -> Iterator[Job | None]:
        """The cell that has had the least time goes next. None means: wait for a job to end."""
        spent = sum(tally.seconds for tally in self._tallies.values()) / pool.capacity
        deadline = time.monotonic() + (self._suite.budget or math.inf) - spent
        waiting = list(self._tallies.values())
        while waiting := [tally for tally in waiting if self._wants_more(tally, deadline)]:
            # Two runs at once on the same hosts would fault each other's machines.
            ready = [t for t in waiting if not (t.cell.abilities.named_hosts and self._on_hosts)]
            if not ready:
                yield None
                continue
            tally = min(ready, key=self._time_given)
            if (seed := next(self._seeds[tally.cell.name], None)) is None:
                waiting.remove(tally)
            else:
                yield self._job_for(tally, seed)

    def _earlier_test(self, cell: Cell, seed: int) -> Spec | None:
        """A later release may draw the same seed differently, so the stored test comes first."""
        path = self._night.get("retried_runs", {}).get(cell.name, {}).get(str(seed))
        return path and nights.stored_test(self._directory.parent / path, cell.request)

    def _job_for(self, tally: CellTally, seed: int) -> Job:
        cell, earlier = tally.cell, self._earlier_test(tally.cell, seed)
        job = self._job(tally, earlier or draw(replace(cell.request, seed=seed)))
        job.seed = seed
        if cell.stint is not None and earlier is None:
            job.stint = Stint.of(cell.request, cell.stint, self._hunts.known(cell.name))
            job.timeout += 10 * cell.stint
        return job

    def _wants_more(self, tally: CellTally, deadline: float) -> bool:
        if not tally.counts and not self._under_way[tally.cell.name]:
            return True
        in_time = time.monotonic() < deadline and tally.seconds < (tally.cell.budget or math.inf)
        return in_time and not tally.found

    def _time_given(self, tally: CellTally) -> float:
        mean = tally.seconds / tally.counts.total() if tally.counts else 1.0
        return tally.seconds + mean * self._under_way[tally.cell.name]

    def _shrinks(self) -> Iterator[Job]:
        for tally in self._tallies.values() if self._suite.shrink else ():
            for group in tally.groups.values():
                news = not group.expected and group.first.status == "invalid"
                if news and group.shrunk is None and tally.cell.abilities.deterministic:
                    first, request = group.first, tally.cell.request
                    stored = first.dir and nights.stored_test(self._directory / first.dir, request)
                    job = self._job(tally, stored or draw(replace(request, seed=first.seed)))
                    job.seed, job.shrink = first.seed, self._suite.shrink
                    # That budget is processor time, which a busy machine stretches.
                    job.timeout += 10 * job.shrink
                    yield job

    def _job(self, tally: CellTally, spec: Spec) -> Job:
        to_start = 120.0 if spec.abilities.deterministic else 600.0
        timeout = tally.cell.timeout or to_start + 3 * spec.time_limit
        return Job(cell=tally.cell.name, spec=spec, timeout=timeout, sources=sources_of(spec))

    def _drain(self, pool: Pool, rows: IO[bytes], jobs: Iterator[Job | None]) -> None:
        while True:
            for _ in range(pool.capacity - self._under_way.total()):
                if (job := next(jobs, None)) is None:
                    break
                self._under_way[job.cell] += 1
                self._on_hosts += job.spec.abilities.named_hosts
                pool.submit(job)
            if not self._under_way.total():
                return
            job, outcome = pool.next_finished()
            self._under_way[job.cell] -= 1
            self._on_hosts -= job.spec.abilities.named_hosts
            self._keep(job, outcome, rows)

    def _keep(self, job: Job, outcome: Outcome, rows: IO[bytes]) -> None:
        row, tally = outcome.row, self._tallies[job.cell]
        group = tally.groups.get(kind_of(row))
        is_rare = group is None or group.count < _KEPT_OF_A_KIND or row.shrunk
        if outcome.files and (is_rare or not job.spec.abilities.deterministic):
            row.dir = self._store_run(job, outcome.files)
        if outcome.haul is not None:
            self._hunts.add(job.cell, outcome.haul)
        with files.writing(self._directory / ROWS):
            files.append(rows, msgspec.json.encode(row) + b"\n")
        tally.add(row)
        if row.status != "valid" and group is None and not row.shrunk:
            self._status.phase(f"{job.cell}: seed {row.seed}: {kind_of(row)}")
        counts = sum((each.counts for each in self._tallies.values()), Counter[str]())
        planned = sum(each.cell.seeds or math.inf for each in self._tallies.values())
        self._status.advance(counts.total() / planned, counts)

    def _store_run(self, job: Job, contents: dict[str, bytes]) -> str:
        from splitbrain.harness.reopen import reopen

        label = label_of(job.spec) + ("-shrunk" if job.shrink else "")
        directory = files.new_directory(self._directory / "runs", label)
        for name in sorted(contents, key=lambda name: name == files.TEST):
            # The names come from another machine.
            if (path := (directory / name).resolve()).is_relative_to(directory.resolve()):
                with files.writing(path.parent):
                    path.parent.mkdir(exist_ok=True)
                files.write(path, contents[name])
        reopen(directory).store_verdicts()
        return directory.relative_to(self._directory).as_posix()
