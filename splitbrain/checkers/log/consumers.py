"""A consumer gets each log's records in order, and all of them."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from splitbrain.checkers.log.calls import Call
from splitbrain.checkers.log.contents import Contents, Log, finding
from splitbrain.checkers.verdict import Anomaly, show

_LISTED = 20


class _Position(NamedTuple):
    offset: float
    since: Call


@dataclass
class _Consumer:
    positions: dict[Any, _Position] = field(default_factory=dict)
    # The system may then move it between any two calls.
    subscribed: bool = False

    def choose(self, call: Call) -> None:
        keeps = not (self.subscribed or call.seeks_beginning or call.op.f == "subscribe")
        self.positions = {k: at for k, at in self.positions.items() if keeps and k in call.chosen}
        self.subscribed = call.op.f == "subscribe" or (self.subscribed and not call.ok)
        if call.ok and call.seeks_beginning and not self.subscribed:
            self.positions = dict.fromkeys(call.chosen, _Position(-inf, call))


def misreadings(calls: list[Call], contents: Contents) -> Iterator[Anomaly]:
    consumers: dict[Any, _Consumer] = defaultdict(_Consumer)
    for call in calls:
        consumer = consumers[call.op.process]
        if call.op.f == "crash":
            del consumers[call.op.process]
        elif call.op.f in ("assign", "subscribe") and call.op.type != "fail":
            consumer.choose(call)
        for key in call.rebalanced:
            consumer.positions.pop(key, None)
        for key, records in call.polled.items():
            if key in call.rebalanced:
                continue
            log = contents.logs[key]
            position = _Position(-inf, call) if call.op.f == "read" else consumer.positions.get(key)
            for record in records:
                offset = log.offset(record)
                if position is not None and offset is not None:
                    yield from _move(key, log, position, offset, call)
                position = None if offset is None else _Position(offset, call)
            # A call that did not succeed has consumed nothing.
            if call.ok and call.op.f != "read" and not consumer.subscribed:
                consumer.positions.pop(key, None)
                if position is not None:
                    consumer.positions[key] = position


def _move(key: Any, log: Log, position: _Position, offset: int, call: Call) -> Iterator[Anomaly]:
    first, last = bisect_right(log.offsets, position.offset), bisect_left(log.offsets, offset)
    if offset > position.offset and first == last:
        return
    inside = "int-" * (position.since is call)
    origin = "the beginning" if position.offset == -inf else f"offset {position.offset}"
    summary = (
        f"In T{call.op.index}, process {call.op.process} went from {origin} of key {show(key)}"
        f" to offset {offset}"
    )
    if offset <= position.offset:
        values = [*log.values_at[offset]]
        yield finding(
            f"{inside}nonmonotonic-poll", f"{summary}.", key, values, position.since, call
        )
        return
    passed = [log.values_at[at] for at in log.offsets[first : min(last, first + _LISTED)]]
    [(value, witness), *_] = passed[0].items()
    more = f", and {last - first - 1} more" * (last - first > 1)
    summary += (
        f". It skipped {show(value)}, which T{witness.op.index} has at offset"
        f" {log.offsets[first]}{more}."
    )
    values = [value for each in passed for value in each]
    yield finding(f"{inside}poll-skip", summary, key, values, position.since, call, witness)
