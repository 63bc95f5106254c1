"""Describes an impasse: the call that cannot be placed, and how far a linearization got."""

from typing import Any

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.linearizable.impossible import Refutation
from splitbrain.checkers.linearizable.longest import longest_order, real_states, unwound
from splitbrain.checkers.linearizable.models import ILLEGAL, UNREAD, Model
from splitbrain.checkers.linearizable.search import Impasse
from splitbrain.checkers.verdict import Anomaly, show
from splitbrain.history.op import Op

_STATES_NAMED = 6
# A sentence has the end of the longest legal order, and the details have more of it.
_ORDER_NAMED, _ORDER_LISTED = 6, 1000
# The timeline reaches back over this many writes, and holds at most this many calls.
_WRITES_SHOWN, _CALLS_SHOWN = 4, 40


def label(op: Op) -> str:
    return f"{op.f} {show(op.value)}" if op.value is not None or op.f == "read" else str(op.f)


def explain(impasse: Impasse, calls: list[Call], model: Model, named: dict[str, Any]) -> Anomaly:
    stuck = impasse.call
    states = [
        real_states(trail, model)[-1] if state is UNREAD else state
        for state, trail in impasse.states.items()
    ]
    listed = " or ".join(map(show, states[:_STATES_NAMED]))
    if len(states) > _STATES_NAMED:
        listed += f" or one of {len(states) - _STATES_NAMED} more"
    could = (
        "could only be one that it does not fit, such as"
        if UNREAD in impasse.states
        else "could only be"
    )
    order = longest_order(impasse, calls, model)
    summary = _summary(stuck, named, f"while it ran, the state {could} {listed}", _told(order))
    initial, writes = unwound(impasse.trail)
    last = list(zip(writes, real_states(impasse.trail, model)[1:], strict=True))[-_WRITES_SHOWN:]
    points = [
        (call, forced_by.end - 0.1 * (len(last) - at), state)
        for at, ((call, forced_by, _), state) in enumerate(last)
    ]
    details = named | {
        "states": [show(state) for state in states[:100]],
        "values": [stuck.op.value],
        "order": [
            {"index": call.op.index, "label": label(call.op), "state": show(state)}
            for call, state in order[-_ORDER_LISTED:]
        ],
        "order_length": len(order),
        "timeline": _timeline(stuck, calls, model, initial, points),
    }
    ops = [call.op for call, _, _ in points[-2:]]
    return Anomaly("nonlinearizable", summary, (*ops, stuck.op), details=details)


def explain_refutation(refutation: Refutation, named: dict[str, Any]) -> Anomaly:
    stuck = refutation.call
    summary = _summary(stuck, named, refutation.reason)
    details = named | {"values": [stuck.op.value]}
    return Anomaly("nonlinearizable", summary, (stuck.op,), details=details)


def _summary(stuck: Call, named: dict[str, Any], reason: str, more: str = "") -> str:
    place = f" on key {show(named['object'])}" if named.get("object") is not None else ""
    summary = f"T{stuck.op.index}, {label(stuck.op)}{place}, cannot be placed: {reason}.{more}"
    if stuck.op.f == "read" and stuck.op.value is None:
        summary += (
            " If a nil read should match any state, as in Knossos, use --option nil-read=any."
        )
    return summary


def _told(order: list[tuple[Call, Any]]) -> str:
    if not order:
        return ""
    calls = "; ".join(f"T{call.op.index} {label(call.op)}" for call, _ in order[-_ORDER_NAMED:])
    if len(order) <= _ORDER_NAMED:
        return f" The longest legal order is: {calls}."
    return f" The longest legal order has {len(order)} operations, and ends: {calls}."


def _timeline(
    stuck: Call,
    calls: list[Call],
    model: Model,
    initial: Any,
    points: list[tuple[Call, float, Any]],
) -> list[dict[str, Any]]:
    whole = len(points) < _WRITES_SHOWN
    since = -1 if whole else points[0][1]
    writes = {id(call): (at, state) for call, at, state in points}
    near = [call for call in calls if call.start < stuck.end and since < call.end <= stuck.end]
    near = [*near[-_CALLS_SHOWN:], stuck, *(call for call, _, _ in points)]
    near += [call for call in calls if call.start < stuck.end < call.end][-_CALLS_SHOWN // 4 :]
    eras = [(-1.0, initial)] * whole + [(at, state) for _, at, state in points]
    ends = [at for at, _ in eras[1:]] + [stuck.end]
    shown = []
    for call in {id(call): call for call in near}.values():
        placed = writes.get(id(call))
        if call is not stuck and call.op.type == "ok" and model.is_read(call.op):
            for (begins, state), until in zip(eras, ends, strict=True):
                at = max(begins, call.start) + 0.01
                if at < min(until, call.end) and model.step(state, call.op) is not ILLEGAL:
                    placed = at, state
                    break
        op = call.op
        entry = {"index": op.index, "process": op.process, "label": label(op), "start": call.start}
        entry |= {"end": call.end if op.type == "ok" else None, "stuck": call is stuck}
        shown.append(entry | {"at": placed and placed[0], "state": placed and show(placed[1])})
    return shown
