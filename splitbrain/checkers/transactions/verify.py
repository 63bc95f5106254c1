"""Confirms each edge of a cycle against the raw operations, before anybody is accused.

It shares no table and no inference with the search, so a mistake there cannot pass here unseen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from splitbrain.checkers.premise import hashable
from splitbrain.checkers.transactions.table import Transactions
from splitbrain.history.op import Op


class UnprovenEdge(AssertionError):
    """The checker is wrong, and must crash rather than give a verdict."""


@dataclass(frozen=True)
class Claim:
    """That `before` precedes `after`, because of two values of a key, the `old` and the `new`."""

    kind: str
    before: Op
    after: Op
    sentence: str
    key: Any = None
    old: Any = None
    new: Any = None
    # A third transaction that shows the order of the two values.
    witness: Op | None = None
    # For registers: what orders the two values, and the two transactions that show it.
    reason: tuple[str, int, int] | None = None
    # In one case of several: the writer of `old`, which the case assumes to precede `after`.
    first: Op | None = None


def steps_on(op: Op, f: str, key: Any) -> Iterator[Any]:
    """The values of a transaction's reads, or writes, of one key."""
    return (hashable(value) for did, at, value in op.value if did == f and hashable(at) == key)


def verify_order(kind: str, table: Transactions, before: int, after: int) -> bool:
    """That one transaction precedes another in its process, or in real time."""
    ended, later = table.history[table.completed[before]], table.op(after)
    if ended.type != "ok" or ended.index != table.op(before).index:
        return False
    if kind == "process":
        in_turn = table.completed[before] < max(table.invoked[after], table.completed[after])
        return in_turn and ended.process == later.process
    began = table.history[table.invoked[after]]
    started = began.type == "invoke" and began.process == later.process
    return started and table.completed[before] < table.invoked[after]


def verify_registers(claim: Claim, table: Transactions, initial: Any) -> bool:
    def did(op: Op, f: str, value: Any) -> bool:
        return op.type in (("ok",) if f == "r" else ("ok", "info", "invoke")) and value in steps_on(
            op, f, claim.key
        )

    if claim.kind == "wr":
        return did(claim.before, "w", claim.old) and did(claim.after, "r", claim.old)
    if not (did(claim.before, claim.kind[0], claim.old) and did(claim.after, "w", claim.new)):
        return False
    if claim.first is not None:
        return did(claim.first, "w", claim.old) and claim.first.index != claim.after.index
    return verify_version_order(claim.key, claim.old, claim.new, claim.reason, table, initial)


def verify_version_order(
    key: Any,
    old: Any,
    new: Any,
    reason: tuple[str, int, int] | None,
    table: Transactions,
    initial: Any,
) -> bool:
    if reason is None:
        return bool(old == initial)
    kind, earlier, later = reason
    first, second = (
        [hashable(value) for _, at, value in table.op(number).value if hashable(at) == key]
        for number in (earlier, later)
    )
    if old not in first or new not in second:
        return False
    if kind == "same":
        return earlier == later and first[0] == old and new in steps_on(table.op(later), "w", key)
    return verify_order(kind, table, earlier, later)


def verify_lists(claim: Claim) -> bool:
    def reads(op: Op | None) -> list[tuple[Any, ...]]:
        known = op is not None and op.type == "ok"
        return [read or () for read in steps_on(op, "r", claim.key)] if op and known else []

    def appended(op: Op, element: Any) -> bool:
        return op.type != "fail" and element in steps_on(op, "append", claim.key)

    if claim.kind == "wr":
        seen = any(claim.old in read for read in reads(claim.after))
        return seen and appended(claim.before, claim.old)
    if not appended(claim.after, claim.new):
        return False
    if claim.kind == "rw":
        return any(claim.new not in read for read in reads(claim.before))
    if claim.first is not None:
        return appended(claim.before, claim.old) and claim.first.index == claim.before.index
    return appended(claim.before, claim.old) and any(
        claim.old in read and claim.new not in read[: read.index(claim.old)]
        for read in reads(claim.witness)
    )
