"""Whether the rest of a cluster worked steadily while a minority was away for good.

The harness writes `start-outage` with the terms, and `stop-outage` once they are met or the time is
up. A success now and then is not enough: a node that keeps deposing the primary allows that much.
"""

from splitbrain.checkers.verdict import Anomaly, Verdict
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS, Op

OUTAGE = "outage"


class Streak:
    """Successes that follow each other within `gap` seconds, until they span `seconds`."""

    def __init__(self, gap: float, seconds: float) -> None:
        self._gap, self._seconds = gap, seconds
        self._first = self._last = float("-inf")
        self.is_long_enough = False

    def succeeded(self, now: float) -> None:
        if now - self._last > self._gap:
            self._first = now
        self._last = now
        self.is_long_enough |= now - self._first >= self._seconds


def check_liveness(history: History, *, in_real_time: bool = False) -> Verdict:
    start: Op | None = None
    successes, failures = 0, dict[str, Op]()
    for op in history:
        if op.process == NEMESIS and op.f == f"start-{OUTAGE}":
            start, streak = op, Streak(op.value["gap"], op.value["seconds"])
        elif start is None:
            continue
        elif op.phase == OUTAGE and op.type == "ok":
            successes += 1
            streak.succeeded((op.time or 0) / 1e9)
        elif op.phase == OUTAGE and op.type != "invoke":
            failures[str(op.error)] = op
        elif op.process == NEMESIS and op.f == f"stop-{OUTAGE}" and not streak.is_long_enough:
            terms = start.value
            summary = (
                f"With {', '.join(terms['nodes'])} {terms['kind']} and nothing else wrong, the rest"
                f" did not work steadily within {terms['within']:g} s: {successes} operations"
                f" succeeded, and never one in each {terms['gap']:g} s for {terms['seconds']:g} s."
            )
            if in_real_time and successes:
                return Verdict(doubts=(f"{summary} A busy machine can do that too.",))
            details = {"meaning": "The loss of a minority made the whole system unavailable."}
            evidence = (start, *list(failures.values())[:3])
            return Verdict((Anomaly("no-progress", summary, evidence, details=details),))
    return Verdict()
