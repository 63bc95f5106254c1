"""Puts the anomalies and the edges of an rw-register history into sentences."""

from collections.abc import Callable
from typing import Any

from splitbrain.checkers.transactions.cycles import Edge
from splitbrain.checkers.transactions.exact.cases import Link
from splitbrain.checkers.transactions.graph import KIND_NAMES, RW, WR
from splitbrain.checkers.transactions.table import Transactions
from splitbrain.checkers.transactions.verify import (
    Claim,
    UnprovenEdge,
    steps_on,
    verify_registers,
    verify_version_order,
)
from splitbrain.checkers.transactions.versions import Reason
from splitbrain.checkers.verdict import Anomaly, show

_BAD_READS = {
    "garbage-read": "{reader} read {value} in key {key}, which nobody wrote.",
    "future-read": "{reader} read {value} in key {key} before it wrote it.",
    "G1a": "{reader} read {value} in key {key}, but {writer}, which wrote it, failed.",
    "G1b": "{reader} read {value} in key {key}, which {writer} went on to overwrite.",
}
_REASONS = {
    "same": "{earlier} read {old} and then wrote {new}",
    "process": "one process had {old} in {earlier} and then {new} in {later}",
    "realtime": "{earlier} had {old} and finished before {later} began and had {new}",
}


class RegisterEvidence:
    def __init__(
        self, table: Transactions, keys: list[Any], initial_of: Callable[[Any], Any]
    ) -> None:
        self._table, self._keys, self._initial_of = table, keys, initial_of
        # By key's number: the pairs of (older, newer) values that were inferred.
        self.orders: dict[int, dict[tuple[Any, Any], Reason]] = {}

    def verify(self, claim: Claim) -> bool:
        return verify_registers(claim, self._table, self._initial_of(claim.key))

    def assumed_claim(self, link: Link) -> Claim:
        first, before, after = map(self._table.op, (link.first, link.source, link.target))
        key, a, b = self._keys[link.key], f"T{before.index}", f"T{after.index}"
        old, new = ([*steps_on(op, "w", key)][-1] for op in (first, after))
        text = f"{b} overwrote the {show(old)} that {a} wrote to key {show(key)} with {show(new)}"
        if link.kind == RW:
            text = f"{a} read key {show(key)} as T{first.index}'s {show(old)}"
            text += f" and so missed the later {show(new)} that {b} wrote"
        return Claim(KIND_NAMES[link.kind], before, after, text, key, old, new, first=first)

    def claim(self, edge: Edge) -> Claim:
        before, after = self._table.op(edge.source), self._table.op(edge.target)
        a, b, key = f"T{before.index}", f"T{after.index}", self._keys[edge.key]
        name, initial = show(key), self._initial_of(key)
        if edge.kind == WR:
            for old in steps_on(after, "r", key):
                if old in steps_on(before, "w", key):
                    text = f"{b} read key {name} as {show(old)}, which {a} wrote"
                    return Claim("wr", before, after, text, key, old=old)
            raise UnprovenEdge(f"{b} read nothing of {a}'s in key {name}")
        new = [*steps_on(after, "w", key)][-1]
        for old in steps_on(before, "r" if edge.kind == RW else "w", key):
            reason = self.orders.get(edge.key, {}).get((old, new))
            if old == initial or reason is not None:
                text = f"{a} wrote {show(old)} to key {name} before {b} wrote {show(new)}"
                if edge.kind == RW:
                    text = f"{a} read key {name} as {show(old)}"
                    text += f" and so missed the {show(new)} that {b} wrote"
                if reason is not None:
                    text += f" ({self._because(old, new, reason)})"
                kind = "rw" if edge.kind == RW else "ww"
                return Claim(kind, before, after, text, key, old, new, reason=reason)
        raise UnprovenEdge(f"nothing in key {name} joins {a} to {b}")

    def _because(self, old: Any, new: Any, reason: Reason | None) -> str:
        if reason is None:
            return f"{show(old)} is the initial value, older than {show(new)}"
        earlier, later = self._table.name(reason.earlier), self._table.name(reason.later)
        return _REASONS[reason.kind].format(
            earlier=earlier, later=later, old=show(old), new=show(new)
        )

    def cyclic_versions(self, key: Any, cycle: list[tuple[Any, Any, Reason | None]]) -> Anomaly:
        involved: list[int] = []
        for old, new, reason in cycle:
            if not verify_version_order(key, old, new, reason, self._table, self._initial_of(key)):
                raise UnprovenEdge(
                    f"the operations do not bear out that {self._because(old, new, reason)}"
                )
            involved += reason[1:] if reason else ()
        reasons = "; ".join(self._because(*step) for step in cycle[:8]) + "; ..." * (len(cycle) > 8)
        summary = f"The values of key {show(key)} have no order: {reasons}."
        values = (old for old, _, _ in cycle)
        return self._table.anomaly("cyclic-versions", summary, involved[:16], key, *values)

    def bad_read(self, kind: str, reader: int, key: Any, value: Any, writer: int) -> Anomaly:
        names = {"reader": self._table.name(reader), "writer": self._table.name(max(writer, 0))}
        summary = _BAD_READS[kind].format(value=show(value), key=show(key), **names)
        return self._table.anomaly(kind, summary, [writer, reader], key, value)

    def internal(self, number: int, key: Any, read: Any, expected: Any) -> Anomaly:
        summary = (
            f"{self._table.name(number)} read key {show(key)} as {show(read)},"
            f" but by its own earlier steps it had to be {show(expected)}."
        )
        return self._table.anomaly("internal", summary, [number], key, read, expected)

    def lost_update(self, key: Any, value: Any, one: int, other: int) -> Anomaly:
        summary = (
            f"{self._table.name(one)} and {self._table.name(other)} both read key {show(key)}"
            f" as {show(value)} and both wrote it, so one missed the other."
        )
        return self._table.anomaly("lost-update", summary, [one, other], key, value)
