"""Reads each call of a log's history into what it sent and what it polled."""

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from splitbrain.checkers.premise import BrokenPremise, hashable, is_pair, require_functions
from splitbrain.checkers.verdict import show
from splitbrain.history.fields import word
from splitbrain.history.history import History
from splitbrain.history.op import Op

_WITH_STEPS = ("send", "poll", "txn", "read")
_CHOOSING = ("assign", "subscribe")
_FUNCTIONS = (*_WITH_STEPS, *_CHOOSING, "crash", "debug-topic-partitions")


class Record(NamedTuple):
    offset: int | None
    value: Any


@dataclass(eq=False, slots=True)
class Call:
    # The completion, or else the invocation.
    op: Op
    # Indexes of lines. Only a success has an end.
    start: float
    end: float
    sent: dict[Any, list[Record]] = field(default_factory=dict)
    polled: dict[Any, list[Record]] = field(default_factory=dict)
    # The keys of an `assign` or a `subscribe`.
    chosen: tuple[Any, ...] = ()
    seeks_beginning: bool = False
    rebalanced: tuple[Any, ...] = ()

    @property
    def ok(self) -> bool:
        return self.op.type == "ok"

    @property
    def reads_whole(self) -> bool:
        return self.ok and self.op.f == "read"


def calls_of(history: History) -> list[Call]:
    require_functions(history, "log", _FUNCTIONS)
    return [_call(asked, said) for asked, said in history.pairs()]


def _call(asked: Op | None, said: Op | None) -> Call:
    op = said or asked
    assert op is not None
    call = Call(op, asked.index if asked else -inf, op.index if op.type == "ok" else inf)
    extra = {
        word(name): part
        for line in (asked, said)
        if line and line.extra
        for name, part in line.extra.items()
    }
    call.rebalanced = _rebalanced(op, extra.get("rebalance-log") or [])
    if op.f in _CHOOSING:
        call.chosen = _keys(op, (asked or op).value)
        call.seeks_beginning = bool(extra.get("seek-to-beginning?"))
    elif op.f in _WITH_STEPS:
        wanted, keys = _steps(asked) if asked else ({}, {})
        # What did not succeed may have an error for a value, or only the steps that it reached.
        if said and (call.ok or not asked or isinstance(said.value, list)):
            call.sent, call.polled = _steps(said)
        if asked:
            call.sent = _as_asked(call, wanted)
        if call.reads_whole:
            call.polled = {key: [] for key in keys} | call.polled
    return call


def _as_asked(call: Call, wanted: dict[Any, list[Record]]) -> dict[Any, list[Record]]:
    """The sends of the invocation, with the offsets of the completion."""
    told = {(key, value): at for key, records in call.sent.items() for at, value in records}
    asked = {(key, value) for key, records in wanted.items() for _, value in records}
    if told.keys() - asked or (call.ok and asked - told.keys()):
        raise BrokenPremise(
            f"operation {call.op.index} has {show(call.op.value)}, which is not what operation"
            f" {call.start} asked to send: a send ends as [send key [offset value]]"
        )
    return {
        key: [Record(told.get((key, value)), value) for _, value in records]
        for key, records in wanted.items()
    }


def _steps(op: Op) -> tuple[dict[Any, list[Record]], dict[Any, list[Record]]]:
    sent: dict[Any, list[Record]] = {}
    polled: dict[Any, list[Record]] = {}
    if op.value is None and op.type != "ok" and op.f in ("poll", "read"):
        return sent, polled
    for step in op.value if isinstance(op.value, list) else [None]:
        match [word(step[0]), *step[1:]] if isinstance(step, list) and step else None:
            case ["send", key, value]:
                record = _record(op, value if is_pair(value) else [None, value])
                sent.setdefault(_key(key), []).append(record)
            case ["poll"] | ["poll", None]:
                pass
            case ["poll", dict(found)] if all(isinstance(x, list | None) for x in found.values()):
                for key, pairs in found.items():
                    polled.setdefault(_key(key), []).extend(_record(op, x) for x in pairs or ())
            case _:
                raise BrokenPremise(
                    f"operation {op.index} has {show(op.value)}, not a list of"
                    " [send key value] and [poll {key [[offset value] ...]}]"
                )
    return sent, polled


def _record(op: Op, pair: Any) -> Record:
    if not is_pair(pair) or not (pair[0] is None or type(pair[0]) is int):
        raise BrokenPremise(f"operation {op.index} has {show(pair)}, not [offset value]")
    return Record(pair[0], hashable(pair[1]))


def _key(key: Any) -> Any:
    """JSON turns a number into a string where it is a map's key, and not elsewhere."""
    is_number = type(key) is str and len(key) < 20 and key.removeprefix("-").isdecimal()
    return int(key) if is_number and str(int(key)) == key else hashable(key)


def _keys(op: Op, keys: Any) -> tuple[Any, ...]:
    if not isinstance(keys, list | None):
        raise BrokenPremise(f"operation {op.index} has {show(keys)}, not a list of keys")
    return tuple(map(_key, keys or ()))


def _rebalanced(op: Op, events: Any) -> tuple[Any, ...]:
    if not isinstance(events, list) or not all(isinstance(event, dict) for event in events):
        raise BrokenPremise(f"the rebalance-log of operation {op.index} is not a list of maps")
    listed = (keys for event in events for name, keys in event.items() if word(name) == "keys")
    return tuple(key for keys in listed for key in _keys(op, keys))
