"""A history as calls, each with the span in which it may have taken effect."""

from collections.abc import Iterable
from math import inf
from typing import Any

import msgspec

from splitbrain.checkers.premise import UNINVOKED
from splitbrain.history.op import Op


class Call(msgspec.Struct, gc=False):
    """`start` and `end` are positions. A crashed call has no end: it may act any time, or never."""

    op: Op
    start: float
    end: float


def calls_of(ops: Iterable[Op]) -> list[Call]:
    """Every client call that did not certainly fail, in the order in which they began."""
    calls = []
    running: dict[Any, tuple[int, Op]] = {}
    last_end: dict[Any, int] = {}
    for position, op in enumerate(ops):
        process = op.process
        if type(process) is str and not op.from_client:
            continue
        began = running.pop(process, None)
        if op.type == "invoke":
            running[process] = position, op
            if began is not None:
                calls.append(_crashed(began[1], *began))
        elif op.type != "fail":
            # With no invocation, all we know is that the process had finished its last call.
            start, invocation = began or (last_end.get(process, -1) + 0.5, op)
            if op.type == "info":
                calls.append(_crashed(op, start, invocation))
                continue
            if (op.value is None and op.f not in ("read", "get")) or op.f is None:
                value = invocation.value if op.value is None else op.value
                op = msgspec.structs.replace(op, f=invocation.f, value=value)
            calls.append(Call(op, start, position))
            if process is not None:
                last_end[process] = position
    calls += [_crashed(op, start, op) for start, op in running.values()]
    calls.sort(key=lambda call: call.start)
    return calls


def timing_gaps(calls: Iterable[Call]) -> tuple[str, ...]:
    """A call with no invocation starts between two positions."""
    return (UNINVOKED,) * any(call.start % 1 and call.op.type == "ok" for call in calls)


def _crashed(end: Op, start: float, invocation: Op) -> Call:
    asked = {"f": invocation.f, "key": invocation.key, "value": invocation.value}
    return Call(msgspec.structs.replace(end, type="info", **asked), start, inf)
