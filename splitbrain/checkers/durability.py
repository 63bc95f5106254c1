"""Judges the final reads: what was acknowledged is there once, and what failed is not."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

from splitbrain.checkers.premise import BrokenPremise, checker, hashable
from splitbrain.checkers.verdict import EXAMPLES, Anomaly, Verdict, first_of_each, show
from splitbrain.history.history import History
from splitbrain.history.op import Op

# A result lists this many lost writes one by one, and counts the rest.
_LISTED = 1000
NO_FINAL_READ = "durability is not known: there is no final read"


@dataclass(frozen=True)
class LostWrite:
    key: Any
    value: Any
    acknowledged: Op
    last_seen: Op | None
    missing: Op


def lost_writes(lost: list[LostWrite]) -> list[Anomaly]:
    """One anomaly that lists them all."""
    if not lost:
        return []
    first = lost[0]
    place = "" if first.key is None else f" to key {show(first.key)}"
    summary = (
        f"{len(lost)} acknowledged {'write is' if len(lost) == 1 else 'writes are'} missing"
        f" from the final reads. T{first.acknowledged.index} wrote {show(first.value)}{place},"
        f" and T{first.missing.index} did not find it."
    )
    shown = (op for each in lost[:2] for op in (each.acknowledged, each.last_seen, each.missing))
    listed = [
        {"key": each.key, "value": each.value}
        | {"acknowledged": _when(each.acknowledged), "last_seen": _when(each.last_seen)}
        | {"missing": _when(each.missing)}
        for each in lost[:_LISTED]
    ]
    details = {"count": len(lost), "lost": listed, "key": first.key, "values": [first.value]}
    ops = tuple({op.index: op for op in shown if op is not None}.values())
    return [Anomaly("lost-write", summary, ops, details=details)]


def _when(op: Op | None) -> dict[str, int | None] | None:
    return None if op is None else {"index": op.index, "time": op.time}


def _transactions(history: History) -> Iterator[tuple[Op, list[Any]]]:
    """The line that ends each transaction, and its steps."""
    for invocation, completion in history.pairs():
        end = completion or invocation
        assert end is not None
        steps = end.value if end.type == "ok" or invocation is None else invocation.value
        if isinstance(steps, list):
            yield end, steps


def _final_ops(history: History) -> list[Op]:
    finals = [op for op in history if op.phase == "final" and op.type == "ok"]
    for op in finals:
        steps = op.value if isinstance(op.value, list) else [None]
        if not all(isinstance(step, list) and len(step) == 3 for step in steps):
            raise BrokenPremise(f"operation {op.index} has {show(op.value)}, not a list of reads")
    return finals


def _elements(op: Op, read: Any) -> tuple[Any, ...]:
    if not isinstance(read, list | tuple | None):
        raise BrokenPremise(f"operation {op.index} reads {show(read)}, not a list")
    return tuple(map(hashable, read or ()))


def _unread(keys: set[Any]) -> tuple[str, ...]:
    return (f"durability is not known: {len(keys)} keys had no final read",) if keys else ()


@checker
def check_lists(history: History) -> Verdict:
    reads = [
        (hashable(key), op, _elements(op, read))
        for op in _final_ops(history)
        for f, key, read in op.value
        if f == "r"
    ]
    finals = {key: op for key, op, _ in reads}
    present = {key: Counter(read) for key, _, read in reads}
    first_seen = {(key, each): op.index for key, op, read in reversed(reads) for each in read}
    unread: set[Any] = set()
    missing: list[tuple[Any, Any, Op]] = []
    others: list[Anomaly] = []

    def accuse(kind: str, writer: Op, key: Any, element: Any, what: str) -> None:
        summary = f"T{writer.index} appended {show(element)} to key {show(key)}{what}."
        details = {"key": key, "values": [element]}
        others.append(Anomaly(kind, summary, (writer, finals[key]), (), details))

    for end, steps in _transactions(history):
        appends = [(hashable(key), hashable(value)) for f, key, value in steps if f == "append"]
        unread.update(key for key, _ in appends if key not in present)
        counts = [(key, each, present[key][each]) for key, each in appends if key in present]
        # An `info` transaction may commit between two final reads, which run one at a time.
        seen_by = min((first_seen.get(each, inf) for each in appends), default=inf)
        for key, element, count in counts:
            if count > 1:
                accuse("duplicate-elements", end, key, element, f", and it is there {count} times")
            if count and end.type == "fail":
                accuse("G1a", end, key, element, " and failed, yet the final read shows it")
            elif not count and end.type == "ok":
                missing.append((key, element, end))
            elif not count and end.type != "fail" and seen_by <= finals[key].index:
                what = ", which is gone while its other appends last"
                accuse("partial-write", end, key, element, what)
    last_seen = _last_seen(history, {key for key, _, _ in missing})
    lost = [LostWrite(k, v, end, last_seen.get((k, v)), finals[k]) for k, v, end in missing]
    anomalies = (*lost_writes(lost), *first_of_each(others))
    doubts = _unread(unread) if finals else (NO_FINAL_READ,)
    return Verdict(anomalies, doubts, stats={"keys_read": len(finals), "lost": len(lost)})


def _last_seen(history: History, keys: set[Any]) -> dict[tuple[Any, Any], Op]:
    seen = {}
    for end, steps in _transactions(history) if keys else ():
        for f, key, read in steps:
            if f == "r" and end.type == "ok" and hashable(key) in keys:
                seen.update({(hashable(key), element): end for element in _elements(end, read)})
    return seen


@checker
def check_registers(history: History, *, in_real_time: bool = True) -> Verdict:
    """A final value must not be nil after an acknowledged write, nor from a failed one.

    `in_real_time` also forbids one whose write had finished before an acknowledged write began.
    """
    finals: dict[Any, tuple[Op, Any]] = {}
    writes: dict[Any, dict[Any, tuple[Op, Op]]] = {}
    for invocation, completion in history.pairs():
        end = completion or invocation
        assert end is not None
        shown = end if end.type == "ok" or invocation is None else invocation
        for f, key, value in _register_steps(shown):
            if f == "w":
                writes.setdefault(key, {})[value] = (invocation or end, end)
            elif end.type == "ok" and end.phase == "final":
                finals[key] = (end, value)
    lost, failed = [], []
    for key, (read, value) in finals.items():
        _, source = writes.get(key, {}).get(value, (None, None))
        if source is not None and source.type == "fail":
            summary = f"T{read.index} found {show(value)} in key {show(key)}, whose write failed."
            failed.append(
                Anomaly("G1a", summary, (source, read), (), {"key": key, "values": [value]})
            )
        settled = in_real_time and source is not None and source.type == "ok"
        for written, (began, end) in writes.get(key, {}).items():
            later = source is not None and settled and began.index > source.index
            if end.type == "ok" and (value is None or later):
                lost.append(LostWrite(key, written, end, None, read))
    doubts = _unread(set(writes) - set(finals)) if finals else (NO_FINAL_READ,)
    anomalies = (*lost_writes(lost), *failed[:EXAMPLES])
    return Verdict(anomalies, doubts, stats={"keys_read": len(finals), "lost": len(lost)})


def _register_steps(op: Op) -> tuple[Any, ...]:
    value = hashable(op.value)
    if op.f == "txn":
        return tuple(value)
    key, argument = value
    return (("r" if op.f == "read" else "w", key, argument[1] if op.f == "cas" else argument),)
