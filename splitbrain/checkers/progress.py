"""Whether the system came back after healing, and did enough for a verdict to mean something.

The harness writes `await-recovery` with the number of operations that must now succeed and the
longest allowed wait for each, and `recovery-over` when it stops waiting.
"""

import math
from collections.abc import Iterator

from splitbrain.checkers.verdict import Anomaly, Verdict
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS, Op

AWAIT_RECOVERY, RECOVERY_OVER = "await-recovery", "recovery-over"
# With fewer successes than this share of what a whole cluster was asked, a run proves nothing.
_LEAST_SHARE = 0.05
_ENOUGH_TO_JUDGE = 20
# Under a light load, a few quick failures and then no request are no stall.
_SHORTEST_STALL, _ENOUGH_FAILURES = 1.0, 5


def check_progress(history: History, load: float = math.inf, *, has_calms: bool = False) -> Verdict:
    """`load` is its length in seconds. `has_calms` says that the plan left room to work."""
    anomalies, doubts, times = [], list(_idleness(history)), []
    stall, wasted = _longest_stall(history, load)
    if has_calms and not doubts and wasted > max(load / 2, _SHORTEST_STALL):
        doubts.append(
            f"nothing succeeded for {stall:.1f} s on end, of {load:g} s of load, so too little"
            " was tested"
        )
    marker: Op | None = None
    for op in history:
        if op.process == NEMESIS and op.f == AWAIT_RECOVERY:
            marker, latest, successes, slowest = op, op.time or 0, 0, 0.0
            tries: dict[str, Op] = {}
        elif marker is None:
            continue
        elif op.phase == marker.value["phase"] and op.type == "ok":
            slowest = max(slowest, ((op.time or 0) - latest) / 1e9)
            latest, successes, tries = op.time or 0, successes + 1, {}
        elif op.phase == marker.value["phase"] and op.type != "invoke":
            tries[str(op.error)] = op
        elif op.process == NEMESIS and op.f == RECOVERY_OVER:
            wanted, within = marker.value["operations"], marker.value["within"]
            times.append(round((latest - (marker.time or 0)) / 1e9, 3))
            if successes < wanted or slowest > within:
                summary = (
                    f"With every fault healed, the system went {within:g} s without completing an"
                    f" operation. {successes} of {wanted} {marker.value['phase']} ones succeeded."
                )
                anomalies.append(
                    Anomaly("no-progress", summary, (marker, *list(tries.values())[:3]))
                )
            marker = None
    if marker is not None or not times:
        doubts.append("progress is not known: the run ended before recovery was tested")
    stats = {"recovery_seconds": times, "longest_stall_seconds": round(stall, 3)}
    return Verdict(tuple(anomalies), tuple(doubts), stats=stats)


def _longest_stall(history: History, load: float) -> tuple[float, float]:
    """The longest stretch of the load with no success, and the longest that was not merely idle."""
    began = since = None
    longest = wasted = now = 0.0
    # When the first operation since the last success began, how many run, and how many failed.
    asked, running, failures = math.inf, 0, 0
    for op in history:
        now = max(now, (op.time or 0) / 1e9)
        if op.process == NEMESIS and op.f == AWAIT_RECOVERY:
            break
        if not op.from_client:
            continue
        if began is None or since is None:
            began = since = now
        if now > began + load:
            break
        if op.type == "invoke":
            asked, running = min(asked, now), running + 1
        elif op.type == "ok":
            running -= 1
            longest, wasted = max(longest, now - since), max(wasted, now - asked)
            since, asked, failures = now, now if running else math.inf, 0
        else:
            running, failures = running - 1, failures + 1
            if not running and failures < _ENOUGH_FAILURES and now - asked < _SHORTEST_STALL:
                asked = math.inf
    if began is None or since is None:
        return 0.0, 0.0
    end = min(now, began + load)
    return max(longest, end - since), max(wasted, end - asked)


def _idleness(history: History) -> Iterator[str]:
    faults = asked = answered = completed = 0
    began_whole: dict[object, bool] = {}
    for op in history:
        if op.process == NEMESIS and not str(op.f).endswith("-clock"):
            faults += str(op.f).startswith("start-") - str(op.f).startswith("stop-")
        elif op.from_client and op.phase is None:
            if op.type == "invoke":
                began_whole[op.process] = not faults
            else:
                completed += op.type == "ok"
                if began_whole.pop(op.process, False):
                    asked, answered = asked + 1, answered + (op.type == "ok")
    if not completed:
        yield "no operation succeeded before healing, so the run tested nothing"
    elif asked >= _ENOUGH_TO_JUDGE and completed < _LEAST_SHARE * asked:
        yield f"next to nothing succeeded: {answered} of {asked} while the cluster was whole"
