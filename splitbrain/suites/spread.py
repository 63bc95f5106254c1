"""Spreads one command's work over this machine's cores: a range of seeds, or a hunt."""

import contextlib
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from splitbrain.errors import ClusterError
from splitbrain.harness.request import Request, draw
from splitbrain.harness.status import StatusLine
from splitbrain.search.hunt import hunt
from splitbrain.search.knowledge import Knowledge, Untested
from splitbrain.store.runs import mark_latest
from splitbrain.store.spec import Spec
from splitbrain.suites.job import STATUS, Job, Outcome, Stint
from splitbrain.suites.pools import LocalPool

# Seconds for which a worker hunts before it shares what it has learnt.
STINT = 10.0
_NEWS = {"invalid": 2, "unknown": 1, "valid": 0}


def summaries_in_order(specs: Iterable[Spec], store: Path, jobs: int) -> Iterator[dict[str, Any]]:
    """Stop after the first run that is not valid, and leave the store as one process would."""
    pool, waiting = LocalPool(jobs), iter(specs)
    begun: list[int] = []
    done: dict[int, Outcome] = {}
    is_over, last = False, None
    with contextlib.closing(pool):
        while True:
            while not is_over and len(begun) - len(done) < jobs and (spec := next(waiting, None)):
                pool.submit(Job(cell="", spec=spec, timeout=1e8, store=str(store)))
                begun.append(spec.seed)
            if not begun:
                break
            job, outcome = pool.next_finished()
            done[job.spec.seed] = outcome
            is_over |= outcome.row.status != "valid"
            while begun and begun[0] in done:
                outcome = done.pop(begun.pop(0))
                if last is None or last["valid"] is True:
                    yield (last := _checked(outcome).summary)
                elif outcome.summary:
                    shutil.rmtree(outcome.summary["dir"])
    if last is not None:
        mark_latest(Path(last["dir"]))


class Hunted(NamedTuple):
    spec: Spec
    status: str
    runs: int
    untested: Untested


def hunt_on(jobs: int, request: Request, budget: float, status: StatusLine) -> Hunted:
    first = draw(request)
    if jobs == 1 or not first.abilities.deterministic:
        catch = hunt(request, budget, status=status)
        return Hunted(catch.run.spec, STATUS[catch.run.valid], catch.runs, catch.untested)
    known, best = Knowledge(), None
    left, spent, seed, under_way = budget, 0.0, first.seed, 0
    with contextlib.closing(LocalPool(jobs)) as pool:
        while best is None or (best.status != "invalid" and (under_way or left > 0)):
            while under_way < jobs and (left > 0 or seed == first.seed):
                stint = Stint.of(request, min(STINT, budget / jobs, left), known)
                spec = draw(replace(request, seed=seed))
                pool.submit(Job(cell="", spec=spec, timeout=1e8, stint=stint))
                left, seed, under_way = round(left - stint.seconds, 6), seed + 1, under_way + 1
            job, outcome = pool.next_finished()
            under_way -= 1
            haul = _checked(outcome).haul
            assert job.stint is not None and haul is not None
            known.add(haul.learnt)
            spent += haul.seconds
            left -= haul.seconds - job.stint.seconds
            found = Hunted(haul.spec, outcome.row.status, outcome.row.runs, haul.untested)
            if best is not None:
                shown = max(found, best, key=lambda each: _NEWS[each.status])
                untested = found.untested.common(best.untested)
                found = Hunted(shown.spec, shown.status, best.runs + found.runs, untested)
            best = found
            status.advance(spent / budget, {"runs": best.runs})
    return best


def _checked(outcome: Outcome) -> Outcome:
    if outcome.row.status not in _NEWS:
        raise ClusterError(f"seed {outcome.row.seed} gave no verdict: {outcome.row.summary}")
    return outcome
