"""Reads one record for each call, with its start and end, as Porcupine has it."""

from collections.abc import Iterable, Mapping
from itertools import count, islice, pairwise
from math import inf
from typing import Any, NamedTuple

from splitbrain.history import call_contents
from splitbrain.history.fields import STAND_INS, advice, folded, word
from splitbrain.history.op import NEMESIS, Op, op_from_record, read_time
from splitbrain.history.ordering import by_time

_SUFFIXES = ("", "time", "ts", "at", "ns", "us", "ms")
_STARTS = ("start", "call", "begin", "invoke", "invoked", "started")
_ENDS = ("end", "return", "finish", "complete", "completed", "finished", "ended")
STARTS = tuple(stem + suffix for stem in _STARTS for suffix in _SUFFIXES)
ENDS = tuple(stem + suffix for stem in _ENDS for suffix in _SUFFIXES)
_PROCESSES = ("process", "clientid", "client", *sorted(STAND_INS["process"]))
_FUNCTIONS = ("f", *sorted(STAND_INS["f"]))
_RECORDS_LOOKED_AT = 20
# Go programs give a call that never returned the largest int64.
_NEVER = 2**63 - 1024


class Span(NamedTuple):
    invocation: Op
    completion: Op
    start: float
    end: float


def are_calls(records: Iterable[Any]) -> bool:
    """Whether each record is a whole call, rather than its invocation or its completion."""
    found = False
    for record in islice(records, _RECORDS_LOOKED_AT):
        named = _named(record) if isinstance(record, Mapping) else {}
        if word(named.get("type")) == "invoke":
            return False
        if word(named.get("process")) != NEMESIS and not named.keys().isdisjoint(STARTS):
            found |= not named.keys().isdisjoint(ENDS) or "type" not in named
    return found


def span_of(record: object) -> Span:
    if not isinstance(record, Mapping):
        raise ValueError(f"a call must be a map, not {str(record)[:60]}")
    named = _named(record)
    if (start := _take(named, STARTS)) is None:
        raise ValueError(f"the call has no start; {advice('start', ())}")
    start, end = read_time("start", start), _take(named, ENDS)
    end = inf if end is None or end == inf else read_time("end", end)
    # A call that never returned is also written with an end of 0 or -1.
    if end >= _NEVER or (end in (0, -1) and end < start):
        end = inf
    if end < start:
        raise ValueError(f"the call ends at {end}, before its start at {start}")
    common = {"process": _take(named, _PROCESSES), "node": named.pop("node", None)}
    named["f"] = _take(named, _FUNCTIONS)
    call = call_contents.understand(named)
    common |= {"f": call.f, "key": call.key}
    unread = {name: part for name, part in record.items() if folded(name) in named}
    unread = {name: part for name, part in unread.items() if word(name) not in Op.__struct_fields__}
    if call.written:
        unread["call"] = call.written
    outcome = "info" if end == inf and call.outcome == "ok" else call.outcome
    # When a call of unknown outcome gave up does not matter: it may act at any later time.
    end = start if end == inf or outcome == "info" else end
    value = call.result if outcome == "ok" else call.argument
    began = {"type": "invoke", "time": start, "value": call.argument}
    ended = {"type": outcome, "time": end, "value": value, "error": call.error}
    return Span(
        op_from_record(unread | common | began), op_from_record(unread | common | ended), start, end
    )


def ops_of(spans: list[Span]) -> list[Op]:
    by_client: dict[Any, list[Span]] = {}
    for span in sorted(spans, key=lambda span: (span.start, span.end)):
        by_client.setdefault(span.invocation.process, []).append(span)
    unused = count(1 + max((each for each in by_client if type(each) is int), default=-1))
    ops = []
    for client, own in by_client.items():
        # Porcupine needs no client's id, so one id may stand for many clients.
        shared = client is None or any(b.start < a.end for a, b in pairwise(own))
        if client != NEMESIS and (shared or (client == 0 and len(by_client) == 1)):
            _spread(own, client, unused)
        ops += [op for span in own for op in (span.invocation, span.completion)]
    return by_time(ops)


def _spread(spans: list[Span], client: Any, unused: "count[int]") -> None:
    """Give calls that overlap a process each."""
    busy_until: dict[Any, float] = {} if client is None else {client: -inf}
    for span in spans:
        free = (process for process, end in busy_until.items() if end < span.start)
        if (process := next(free, None)) is None:
            process = next(unused)
        busy_until[process] = span.end
        span.invocation.process = span.completion.process = process


def _named(record: Mapping[Any, Any]) -> dict[str, Any]:
    return {folded(name): part for name, part in record.items()}


def _take(named: dict[str, Any], names: Iterable[str]) -> Any:
    return next((named.pop(name) for name in names if name in named), None)
