"""Finds when a simulated failure became certain, by giving the run other futures.

A branch shares the run's past up to a moment. From there on its timing and operations are its own,
every fault is healed, and the load soon ends. So its odds say how much harm was done by then.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from splitbrain.errors import UsageError
from splitbrain.harness.result import Run
from splitbrain.harness.runner import execute
from splitbrain.harness.sandbox import processor_time
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.history.op import NEMESIS
from splitbrain.search.branching import branch, with_other_faults
from splitbrain.search.replay import kinds_of, load_origin
from splitbrain.store.odds import Odds, Point, store_odds
from splitbrain.store.spec import Spec

BUDGET = 60.0
# Seconds of load after a branch's moment: long enough for a failover, and for clients to see it.
_HORIZON = 2.5
_FIRST_MOMENTS, _FIRST_BRANCHES, _MOST_BRANCHES = 4, 3, 24
# A rise is first narrowed to the coarse width, and to the fine one if there is time.
_COARSE, _FINE, _LEAST_RISE = 0.15, 0.03, 0.2
# The ids of the faults that come after the load.
_KILL, _OUTAGE = -1, -2


def why(
    spec: Spec,
    into: str | Path | None,
    budget: float = BUDGET,
    status: StatusLine = SILENT,
    *,
    report: bool = True,
) -> tuple[Run, Odds]:
    """The run is stored again, with its messages and its odds."""
    if not spec.abilities.deterministic:
        raise UsageError(
            "only a simulated run can be branched: `splitbrain shrink` looks for this failure in"
            " the simulator"
        )
    deadline = processor_time() + budget
    if (first := execute(spec, confirm=False)).valid is not False:
        raise UsageError(
            "the run shows no anomaly with the code as it is, so nothing needs a cause"
        )
    # The last run and its report cost about as much as three branches.
    deadline -= 3 * (processor_time() - (deadline - budget))
    odds = _Search(first, deadline, status).run()
    result = execute(replace(spec, traced=True), into, report=False)
    if result.dir is not None:
        store_odds(result.dir, odds)
        if report:
            result.store_verdicts()
    return result, odds


@dataclass
class _Tally:
    moment: float
    failed: int = 0
    branches: int = 0

    @property
    def estimate(self) -> float:
        return (self.failed + 0.25) / (self.branches + 0.5)

    @property
    def variance(self) -> float:
        share = (self.failed + 0.5) / (self.branches + 1)
        return share * (1 - share) / (self.branches + 1)


class _Search:
    def __init__(self, first: Run, deadline: float, status: StatusLine) -> None:
        self._spec, self._kinds = first.spec, kinds_of(first)
        self._deadline, self._status = deadline, status
        self._origin = load_origin(first.history)
        self._end = (first.history[-1].time or 0) / 1e9 - self._origin
        self._closing = {
            op.value["id"]: (op.time or 0) / 1e9 - self._origin
            for op in first.history
            if op.process == NEMESIS and op.f.startswith("start-") and op.value["id"] < 0
        }
        # After its last line the run has no future but its own.
        self._tallies = [_Tally(self._end, _MOST_BRANCHES, _MOST_BRANCHES)]
        self._salt = max((salt for _, salt in first.spec.forks), default=0)

    def run(self) -> Odds:
        for number in range(_FIRST_MOMENTS):
            self._add(self._end * number / _FIRST_MOMENTS)
        for width, branches in ((_COARSE, 6), (_FINE, 12), (_FINE, _MOST_BRANCHES)):
            while self._has_time() and self._look_closer(width, branches):
                pass
        points = [
            Point(round(each.moment + self._origin, 4), each.failed, each.branches)
            for each in self._tallies[:-1]
        ]
        last = Point(round(self._end + self._origin, 4), 1, 1)
        return Odds([*points, last], sorted(self._kinds), not self._has_time())

    def _has_time(self) -> bool:
        return processor_time() < self._deadline

    def _look_closer(self, width: float, branches: int) -> bool:
        """Narrow the steepest rise if it is surely one, and otherwise make sure of its ends."""
        pairs = sorted(
            pairwise(self._tallies), key=lambda pair: pair[0].estimate - pair[1].estimate
        )
        for before, after in pairs:
            if (rise := after.estimate - before.estimate) < _LEAST_RISE:
                break
            is_sure = rise > 2 * math.sqrt(before.variance + after.variance)
            least = min(before, after, key=lambda each: each.branches)
            if after.moment - before.moment > width and (is_sure or least.branches >= 2 * branches):
                self._add((before.moment + after.moment) / 2)
                return True
            # Where all branches agree, fewer will do.
            is_clean = before.failed == 0 and after.failed == after.branches
            most = _MOST_BRANCHES // 2 if is_clean else _MOST_BRANCHES
            if least.branches < min(most, branches * (1 if is_sure else 2)):
                self._try(least)
                return True
        return False

    def _add(self, moment: float) -> None:
        tally = _Tally(moment)
        # Even the least budget buys one branch, so that there are odds to show.
        while tally.branches < _FIRST_BRANCHES and (
            self._has_time() or not moment + tally.branches
        ):
            self._try(tally)
        if tally.branches == _FIRST_BRANCHES or not moment:
            self._tallies = sorted([*self._tallies, tally], key=lambda each: each.moment)
            self._status.phase(
                f"at {moment + self._origin:.2f} s, {tally.failed} of {tally.branches} fail"
            )

    def _try(self, tally: _Tally) -> None:
        self._salt += 1
        result = execute(
            branch(self._calmed(tally.moment), tally.moment, self._salt), confirm=False
        )
        tally.failed += not self._kinds.isdisjoint(kinds_of(result))
        tally.branches += 1

    def _calmed(self, moment: float) -> Spec:
        until = min(self._spec.time_limit, moment + _HORIZON)
        begun = {number for number, start in self._closing.items() if start <= moment}
        spec = replace(self._spec, healed_at=moment, closing_kill=_KILL in begun)
        spec = spec if _OUTAGE in begun else replace(spec, outage=None)
        return with_other_faults(spec, moment, (), until)
