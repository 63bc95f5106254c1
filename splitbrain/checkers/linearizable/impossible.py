"""Finds a call that no order can explain, without a search.

Each test gives every write the benefit of the doubt, so what it finds is certain.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from itertools import accumulate
from math import inf
from typing import Any, NamedTuple

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.verdict import show

NOTHING = object()


class Refutation(NamedTuple):
    call: Call
    reason: str


class Use(NamedTuple):
    """What a call must find in a register, and what it leaves there. Either may be `NOTHING`."""

    call: Call
    needs: Any
    makes: Any


Refuter = Callable[[list[Call]], Refutation | None]


def never_written(uses: list[Use], initial: Any) -> Refutation | None:
    makes: dict[Any, list[Any]] = {}
    for use in uses:
        makes.setdefault(use.needs, []).append(use.makes)
    reached, queue = {NOTHING, initial}, [NOTHING, initial]
    for value in queue:
        queue += (fresh := set(makes.get(value, ())) - reached)
        reached |= fresh
    for use in uses:
        if use.call.op.type == "ok" and use.needs not in reached:
            return Refutation(use.call, f"no operation could have written {show(use.needs)}")
    return None


def out_of_date(uses: list[Use], initial: Any) -> Refutation | None:
    """A value that was written only after the call, or certainly overwritten before it."""
    writers: dict[Any, list[Call]] = {}
    for use in sorted(uses, key=lambda use: use.call.start):
        writers.setdefault(use.makes, []).append(use.call)
    starts = {value: [call.start for call in calls] for value, calls in writers.items()}
    last_ends = {v: list(accumulate((c.end for c in calls), max)) for v, calls in writers.items()}
    sure = [use.call for use in uses if use.makes is not NOTHING and use.call.op.type == "ok"]
    sure.sort(key=lambda call: call.end)
    ends = [call.end for call in sure]
    latest = list(accumulate(sure, _later_begun))
    for call, needs, _ in uses:
        if call.op.type != "ok" or needs is NOTHING:
            continue
        begun, done = bisect_left(starts.get(needs, []), call.end), bisect_left(ends, call.start)
        if not begun and needs != initial:
            return Refutation(call, f"no write of {show(needs)} had begun when it ended")
        if done and (last_ends[needs][begun - 1] if begun else -inf) < latest[done - 1].start:
            since = f"T{latest[done - 1].op.index}"
            return Refutation(call, f"{since} had overwritten {show(needs)} before it began")
    return None


def _later_begun(one: Call, other: Call) -> Call:
    return other if other.start > one.start else one


def in_register(uses: list[Use], initial: Any) -> Refutation | None:
    return never_written(uses, initial) or out_of_date(uses, initial)


def in_string(calls: list[Call], initial: str) -> Refutation | None:
    """A read is the initial string or a put, and then some of the appends."""
    for read in (call for call in calls if call.op.f == "get" and call.op.type == "ok"):
        text = read.op.value or ""
        earlier = [call.op for call in calls if call.start < read.end]
        bases = {initial, *(op.value or "" for op in earlier if op.f == "put")}
        pieces = {op.value for op in earlier if op.f == "append" and op.value}
        if not _is_made_of(text, bases, pieces):
            return Refutation(read, f"no puts and appends so far make {show(text)}")
    return None


def _is_made_of(text: str, bases: Iterable[str], pieces: set[str]) -> bool:
    lengths = {len(piece) for piece in pieces}
    queue = [len(base) for base in bases if text.startswith(base)]
    reached = set(queue)
    for at in queue:
        for end in {at + length for length in lengths} - reached:
            if end <= len(text) and text[at:end] in pieces:
                reached.add(end)
                queue.append(end)
    return len(text) in reached
