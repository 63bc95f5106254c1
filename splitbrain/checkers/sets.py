"""A set that only grows, judged by its last read (`set`) or by every read (`set-full`)."""

from collections import Counter
from collections.abc import Iterator
from math import inf
from typing import Any

from splitbrain.checkers.durability import NO_FINAL_READ, LostWrite, lost_writes
from splitbrain.checkers.independent import require_unwrapped
from splitbrain.checkers.linearizable.calls import Call, calls_of, timing_gaps
from splitbrain.checkers.premise import (
    NO_ADD,
    NO_ELEMENT,
    NO_READ,
    BrokenPremise,
    checker,
    hashable,
    require_functions,
    require_one_object,
)
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, show, unknown
from splitbrain.history.history import History


class _Set:
    def __init__(self, history: History) -> None:
        require_functions(history, "set", ("add", "read"))
        require_unwrapped(history)
        calls = calls_of(history)
        require_one_object((call.op for call in calls), "set")
        self.reads = [call for call in calls if call.op.f == "read" and call.op.type == "ok"]
        # For an element that was added more than once, the add that finished first.
        adds = sorted((call for call in calls if call.op.f == "add"), key=lambda call: -call.end)
        self.adds = {hashable(call.op.value): call for call in adds}
        self.tries = Counter(hashable(call.op.value) for call in adds)
        self.tried = {hashable(op.value) for op in history if op.from_client and op.f == "add"}

    def elements(self, read: Call) -> tuple[Any, ...]:
        if not isinstance(read.op.value, list | None):
            raise BrokenPremise(f"operation {read.op.index} reads {show(read.op.value)}, not a set")
        elements: tuple[Any, ...] = hashable(read.op.value or ())
        return elements

    def strangers(self, read: Call) -> Iterator[Anomaly]:
        for element, count in Counter(self.elements(read)).items():
            if count <= self.tries[element]:
                continue
            kind, why = "garbage-read", ", which nobody added"
            if element in self.adds:
                kind, why = "duplicate-elements", f" {count} times"
            elif element in self.tried:
                kind, why = "G1a", ", whose add failed"
            summary = f"T{read.op.index} read {show(element)}{why}."
            yield Anomaly(kind, summary, (read.op,), details={"values": [element]})


@checker
def check_set(history: History) -> Verdict:
    whole = _Set(history)
    if not whole.reads:
        return unknown(NO_READ)
    final = whole.reads[-1]
    present = set(whole.elements(final))
    due = {element: add for element, add in whole.adds.items() if add.end < final.start}
    missing = {element: add for element, add in reversed(due.items()) if element not in present}
    last_seen = {
        element: read.op
        for read in (whole.reads if missing else ())
        for element in missing.keys() & whole.elements(read)
    }
    lost = [
        LostWrite(None, each, add.op, last_seen.get(each), final.op)
        for each, add in missing.items()
    ]
    anomalies = (*lost_writes(lost), *first_of_each(whole.strangers(final)))
    doubts = () if due else (NO_ADD,)
    stats = {"acknowledged": len(due), "lost": len(lost)}
    return Verdict(anomalies, doubts, stats=stats, partial=timing_gaps([final]))


@checker
def check_set_full(history: History, *, linearizable: bool = False) -> Verdict:
    """An element is known once its add or a read of it has ended. A later read should have it.

    One that the last such read lacks is lost. One that came back was only stale, which is an
    anomaly if the set is to be `linearizable`.
    """
    whole = _Set(history)
    known = {element: add for element, add in whole.adds.items() if add.end < inf}
    last_present: dict[Any, Call] = {}
    for read in whole.reads:
        for element in whole.adds.keys() & whole.elements(read):
            last_present[element] = read
            if element not in known or read.end < known[element].end:
                known[element] = read
    last_absent: dict[Any, Call] = {}
    waiting, due = sorted(known, key=lambda element: -known[element].end), set()
    for read in whole.reads:
        while waiting and known[waiting[-1]].end < read.start:
            due.add(waiting.pop())
        last_absent |= dict.fromkeys(due.difference(whole.elements(read)), read)

    lost, stale = [], []
    for element in sorted(last_absent, key=lambda element: known[element].end):
        absent, present = last_absent[element], last_present.get(element)
        if present is None or present.start < absent.start:
            lost.append(
                LostWrite(
                    None, element, known[element].op, present.op if present else None, absent.op
                )
            )
        else:
            first = known[element].op
            summary = f"T{absent.op.index} missed {show(element)}, which T{first.index} had shown."
            stale.append(
                Anomaly("stale-read", summary, (first, absent.op), (), {"values": [element]})
            )
    strangers = (each for read in whole.reads for each in whole.strangers(read))
    anomalies = (*lost_writes(lost), *first_of_each([*strangers, *stale * linearizable]))
    doubts = () if last_present else (NO_ELEMENT,)
    stats = {"stable": len(last_present.keys() - {each.value for each in lost}), "lost": len(lost)}
    stats |= {"stale": len(stale)}
    return Verdict(anomalies, doubts, stats=stats, partial=timing_gaps(whole.reads))


def check_final_set(history: History) -> Verdict:
    """In a run of ours, only the read that follows healing speaks for durability."""
    if not any(op.phase == "final" and op.type == "ok" for op in history):
        return unknown(NO_FINAL_READ)
    return check_set(history)
