"""A counter: a read lies between what was acknowledged before it and what had been tried."""

from bisect import bisect_left
from itertools import accumulate

from splitbrain.checkers.amounts import Amount, is_amount, plainly, rounding
from splitbrain.checkers.linearizable.calls import Call, calls_of, timing_gaps
from splitbrain.checkers.premise import (
    NO_READ,
    BrokenPremise,
    checker,
    require_functions,
    require_one_object,
)
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, show, unknown
from splitbrain.history.history import History
from splitbrain.history.numbers import exactly


class _RunningSum:
    def __init__(self, changes: list[tuple[float, float]]) -> None:
        changes.sort()
        self._positions = [position for position, _ in changes]
        self._sums = list(accumulate((exactly(change) for _, change in changes), initial=0))

    def before(self, position: float) -> Amount:
        return self._sums[bisect_left(self._positions, position)]


@checker
def check_counter(history: History, initial: float = 0) -> Verdict:
    require_functions(history, "counter", ("add", "read"))
    calls = calls_of(history)
    require_one_object((call.op for call in calls), "counter")
    adds = [call for call in calls if call.op.f == "add"]
    reads = [call for call in calls if call.op.f == "read" and call.op.type == "ok"]
    for op in (call.op for call in adds + reads if not is_amount(call.op.value)):
        raise BrokenPremise(f"operation {op.index} has {show(op.value)}, not a number")
    if not reads:
        return unknown(NO_READ)
    ups, downs = ([add for add in adds if add.op.value * sign > 0] for sign in (1, -1))
    sure_ups, sure_downs = (
        _RunningSum([(c.end, c.op.value) for c in each]) for each in (ups, downs)
    )
    tried_ups, tried_downs = (
        _RunningSum([(c.start, c.op.value) for c in each]) for each in (ups, downs)
    )
    slack = rounding([initial, *(add.op.value for add in adds)], len(adds))

    def judge(read: Call) -> Anomaly | None:
        least = exactly(initial) + sure_ups.before(read.start) + tried_downs.before(read.end)
        most = exactly(initial) + tried_ups.before(read.end) + sure_downs.before(read.start)
        if least - slack <= exactly(read.op.value) <= most + slack:
            return None
        allowed = f"{plainly(least)} to {plainly(most)}"
        summary = f"T{read.op.index} read {read.op.value}, but the adds allow only {allowed}."
        return Anomaly("wrong-count", summary, (read.op,))

    anomalies = first_of_each(filter(None, map(judge, reads)))
    return Verdict(anomalies, stats={"reads": len(reads)}, partial=timing_gaps(calls))
