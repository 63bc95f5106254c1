"""Records stand in the order in which they were sent, and none is polled before it is sent."""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

from splitbrain.checkers.log.calls import Call
from splitbrain.checkers.log.contents import Contents, finding
from splitbrain.checkers.verdict import Anomaly, Step, show


class _Send(NamedTuple):
    offset: int
    value: Any
    call: Call


def reorderings(calls: list[Call], contents: Contents, *, in_real_time: bool) -> Iterator[Anomaly]:
    sends: dict[Any, list[_Send]] = defaultdict(list)
    # A send of unknown outcome may land at any later time, so it binds no other call.
    acknowledged: dict[tuple[Any, Any], _Send] = {}
    for call in calls:
        for key, records in call.sent.items() if call in contents.proof else ():
            before = acknowledged.get((call.op.process, key))
            for record in records:
                if (offset := contents.logs[key].offset(record)) is None:
                    continue
                send = _Send(offset, record.value, call)
                if before is not None and offset < before.offset:
                    inside = "int-" * (before.call is call)
                    yield _reordered(f"{inside}nonmonotonic-send", key, before, send)
                sends[key].append(before := send)
            if call.ok and before is not None:
                acknowledged[call.op.process, key] = before
    for key, of_key in sends.items() if in_real_time else ():
        yield from _overtakings(key, of_key)


def _overtakings(key: Any, sends: list[_Send]) -> Iterator[Anomaly]:
    earliest: _Send | None = None
    for send in sorted(sends, key=lambda send: (-send.offset, -send.call.end)):
        if earliest is None or send.call.end < earliest.call.end:
            earliest = send
        elif (
            earliest.call.end < send.call.start
            and earliest.offset > send.offset
            and earliest.call.op.process != send.call.op.process
        ):
            yield _reordered("nonmonotonic-send-realtime", key, earliest, send)


def _reordered(kind: str, key: Any, first: _Send, second: _Send) -> Anomaly:
    summary = (
        f"T{first.call.op.index} sent {show(first.value)} to key {show(key)} before"
        f" T{second.call.op.index} sent {show(second.value)}, but they have the offsets"
        f" {first.offset} and {second.offset}."
    )
    return finding(kind, summary, key, [first.value, second.value], first.call, second.call)


def premonitions(contents: Contents) -> Iterator[Anomaly]:
    """A call takes effect after every call whose record it polled."""
    sources: dict[Call, dict[Call, tuple[Any, Any]]] = defaultdict(dict)
    for key, log in contents.logs.items():
        for value, pollers in log.pollers.items():
            if (sender := log.sender.get(value)) in contents.proof:
                for poller in pollers:
                    if poller is not sender:
                        sources[poller][sender] = key, value

    def chain(kind: str, summary: str, calls: list[Call]) -> Anomaly:
        steps = []
        for sender, poller in pairwise(calls):
            key, value = sources[poller][sender]
            sentence = (
                f"T{poller.op.index} polled {show(value)} from key {show(key)},"
                f" which T{sender.op.index} sent."
            )
            steps.append(Step(sender.op.index, poller.op.index, "wr", sentence, key, (value,)))
        ops = tuple(call.op for call in dict.fromkeys(calls))
        if kind == "G1c":
            return Anomaly(kind, summary, ops, tuple(steps))
        return Anomaly(kind, " ".join([*(step.sentence for step in steps), summary]), ops)

    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        yield chain("G1c", "Each of these polled a record of the one before.", error.args[1])
        return
    # For each call, the last start that it depends on, and the sender through which it does.
    latest: dict[Call, tuple[float, Call | None]] = {}
    for call in order:
        through = ((latest[sender][0], sender) for sender in sources.get(call, ()))
        latest[call] = max([(call.start, None), *through], key=lambda each: each[0])
        if call.op.index < latest[call][0] and call.ok:
            path = [call]
            while (source := latest[path[-1]][1]) is not None:
                path.append(source)
            summary = f"But T{call.op.index} ended before T{path[-1].op.index} began."
            yield chain("G1c-realtime", summary, path[::-1])
