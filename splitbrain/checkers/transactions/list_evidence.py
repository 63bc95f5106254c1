"""Puts the anomalies and the edges of a list-append history into sentences."""

from typing import Any

from splitbrain.checkers.premise import hashable
from splitbrain.checkers.transactions.cycles import Edge
from splitbrain.checkers.transactions.exact.cases import Link
from splitbrain.checkers.transactions.graph import RW, WR
from splitbrain.checkers.transactions.list_scan import Key
from splitbrain.checkers.transactions.table import Transactions
from splitbrain.checkers.transactions.verify import Claim, UnprovenEdge, steps_on, verify_lists
from splitbrain.checkers.verdict import Anomaly, show

_BAD_ELEMENTS = {
    "garbage-read": "{reader} read {element} in key {key}, which nobody appended.",
    "duplicate-elements": "{reader} read {element} twice in key {key}; {writer} appended it once.",
    "G1a": "{reader} read {element} in key {key}, but {writer}, which appended it, failed.",
    "G1b": "{reader} read key {key} up to {element}, when {writer} had more to append to it.",
}


class ListEvidence:
    def __init__(self, table: Transactions, keys: list[Key]) -> None:
        self._table, self._keys = table, keys

    def verify(self, claim: Claim) -> bool:
        return verify_lists(claim)

    def assumed_claim(self, link: Link) -> Claim:
        """Only the order of appends that nobody read is ever assumed."""
        before, after = self._table.op(link.source), self._table.op(link.target)
        key = self._keys[link.key].name
        old, new = (next(steps_on(op, "append", key)) for op in (before, after))
        text = f"T{after.index} appended {show(new)} to key {show(key)}"
        text += f" after the {show(old)} of T{before.index}"
        return Claim("ww", before, after, text, key, old, new, first=before)

    def claim(self, edge: Edge) -> Claim:
        before, after = self._table.op(edge.source), self._table.op(edge.target)
        a, b, key = f"T{before.index}", f"T{after.index}", self._keys[edge.key]
        name, order = show(key.name), hashable(key.longest)
        ours, theirs = (list(steps_on(op, "append", key.name)) for op in (before, after))
        if edge.kind == WR:
            for read in steps_on(after, "r", key.name):
                for old in (element for element in reversed(read or ()) if element in ours):
                    text = f"{b} read key {name} as {show(read)}"
                    text += f", with the {show(old)} that {a} appended"
                    return Claim("wr", before, after, text, key.name, old=old)
        elif edge.kind == RW:
            # The last read that missed it: a view that may grow has no excuse for that one.
            for read in reversed([*steps_on(before, "r", key.name)]):
                for new in theirs:
                    if new not in (read or ()):
                        text = f"{a} read key {name} as {show(read or [])}"
                        text += f" and so missed the {show(new)} that {b} appended"
                        return Claim("rw", before, after, text, key.name, new=new)
        else:
            witness = self._table.op(key.reader)
            for old in (element for element in ours if element in order):
                for new in theirs:
                    if new not in order[: order.index(old)]:
                        text = (
                            f"{a} appended {show(old)} to key {name} before {b} appended"
                            f" {show(new)}: T{witness.index} read it as {show(order)}"
                        )
                        return Claim("ww", before, after, text, key.name, old, new, witness)
        raise UnprovenEdge(f"nothing in key {name} joins {a} to {b}")

    def bad_element(self, kind: str, reader: int, key: Key, element: Any, writer: int) -> Anomaly:
        summary = _BAD_ELEMENTS[kind].format(
            reader=self._table.name(reader),
            writer=self._table.name(writer) if writer >= 0 else "",
            element=show(element),
            key=show(key.name),
        )
        return self._table.anomaly(kind, summary, [writer, reader], key.name, element)

    def dirty_update(self, key: Key, element: Any, failed: int, builder: int) -> Anomaly:
        summary = (
            f"{self._table.name(builder)} appended to key {show(key.name)} on top of the"
            f" {show(element)} of {self._table.name(failed)}, which failed."
        )
        return self._table.anomaly(
            "dirty-update", summary, [failed, builder, key.reader], key.name, element
        )

    def out_of_turn(self, key: Key, element: Any, writer: int) -> Anomaly:
        summary = (
            f"{self._table.name(key.reader)} read key {show(key.name)} as {show(key.longest)},"
            f" where {show(element)} does not follow what {self._table.name(writer)}"
            " appended before it."
        )
        return self._table.anomaly(
            "incompatible-order", summary, [writer, key.reader], key.name, element
        )

    def incompatible(self, reader: int, key: Key, read: list[Any]) -> Anomaly:
        pairs = enumerate(zip(read, key.longest, strict=False))
        at, fork = next((at, pair) for at, pair in pairs if pair[0] != pair[1])
        summary = (
            f"{self._table.name(reader)} read key {show(key.name)} as {show(read)} and"
            f" {self._table.name(key.reader)} read it as {show(key.longest)}: element {at + 1} is"
            f" {show(fork[0])} in one and {show(fork[1])} in the other."
        )
        return self._table.anomaly(
            "incompatible-order", summary, [reader, key.reader], key.name, *fork
        )

    def lost_update(self, key: Key, length: int, one: int, other: int) -> Anomaly:
        summary = (
            f"{self._table.name(one)} and {self._table.name(other)} both read key {show(key.name)}"
            f" as {show(key.longest[:length])} and both appended to it, so one missed the other."
        )
        return self._table.anomaly("lost-update", summary, [one, other], key.name)
