"""What the nodes and the harness said about themselves in the history."""

from statistics import median
from typing import Any

from splitbrain.checkers.verdict import EXAMPLES, Anomaly, Verdict
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS

CRASH, DOUBT, WARNING = "node-crash", "harness-doubt", "harness-warning"
# Something that the run could not test.
GAP = "harness-gap"
_CLOSINGS = ("start-power-cut", "start-kill")
# A run proves little if this share of its faults was this many seconds late.
_LATE_SHARE, _LATE_SECONDS = 0.1, 1.0


def check_health(history: History, *, expects_faults: bool = False) -> Verdict:
    """A program that fails by itself is a finding. A test that went off its plan is a doubt."""
    crashes: dict[str, Anomaly] = {}
    doubts, warnings, gaps, acted = [], [], [], False
    closing: dict[str, str] = {}
    lateness: dict[int, list[float]] = {}
    for op in history:
        if op.f == CRASH and not op.from_client:
            lines = str(op.value).strip().splitlines() or [""]
            cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
            anomaly = Anomaly(
                CRASH, f"{op.process} crashed: {cause}", details={"traceback": op.value}
            )
            crashes.setdefault(cause, anomaly)
        elif op.f == DOUBT and op.process == NEMESIS:
            doubts.append(str(op.value))
        elif op.f == GAP and op.process == NEMESIS:
            gaps.append(str(op.value))
        elif op.f in _CLOSINGS and isinstance(op.value, dict) and op.value.get("id") == -1:
            closing = {"closing": op.f.removeprefix("start-")}
        elif op.f == WARNING and op.process == NEMESIS:
            warnings.append(str(op.value))
        elif op.process == NEMESIS and isinstance(op.value, dict) and op.value.get("id", -1) >= 0:
            acted |= op.value.get("took_effect", False)
            if "late" in op.value:
                lateness.setdefault(op.value["id"], []).append(op.value["late"])
    if expects_faults and not acted and not doubts:
        doubts.append("no fault of the plan acted, so the run tested none")
    stats: dict[str, Any] = closing | ({"warnings": warnings} if warnings else {})
    if delays := [delay for both in lateness.values() for delay in both]:
        stats["late_seconds"] = {"median": round(median(delays), 4), "worst": max(delays)}
        late = sum(max(both) > _LATE_SECONDS for both in lateness.values())
        if late / len(lateness) >= _LATE_SHARE:
            doubts.append(
                f"{late} of {len(lateness)} faults began or ended over {_LATE_SECONDS:g} s late, by"
                f" up to {max(delays):.1f} s, so the plan was not followed; is the machine busy?"
            )
    found = tuple(crashes.values())[:EXAMPLES]
    return Verdict(found, tuple(dict.fromkeys(doubts)), stats=stats, partial=tuple(gaps))
