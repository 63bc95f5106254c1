"""What can be known of the order of a register's values, under each of Elle's assumptions."""

import graphlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from splitbrain.checkers.transactions.table import OK, Transactions

ASSUMPTIONS = ("wfr-keys", "sequential-keys", "linearizable-keys")


class Reason(NamedTuple):
    """`earlier` read or wrote the older value and `later` the newer. `kind` orders the two."""

    kind: str  # "process", "realtime", or "same" for a read and a write of one transaction
    earlier: int
    later: int


@dataclass
class Register:
    key: Any
    initial: Any
    # The last value that each committed transaction wrote, and that transaction.
    installed: dict[Any, int] = field(default_factory=dict)
    # The readers of each value, but for those that read back their own latest write.
    readers: dict[Any, list[int]] = field(default_factory=dict)
    # By transaction: what it read before any write of its own.
    first_reads: dict[int, Any] = field(default_factory=dict)
    # Pairs of (older, newer). That the initial value comes first goes without saying.
    order: dict[tuple[Any, Any], Reason] = field(default_factory=dict)


def order_versions(
    register: Register,
    table: Transactions,
    assumptions: Sequence[str],
) -> list[tuple[Any, Any, Reason | None]]:
    """Fill in `register.order`. If it has a cycle, leave it empty and return the cycle."""
    installed, initial = register.installed, register.initial
    firsts = {txn: value for value, txn in installed.items()} | register.first_reads
    lasts = register.first_reads | {txn: value for value, txn in installed.items()}
    reasons: list[Reason] = []
    if assumptions:
        # Each assumption orders a key's operations, and so a transaction's read before its write.
        reasons += [Reason("same", txn, txn) for txn in register.first_reads]
    if "sequential-keys" in assumptions:
        reasons += _process_order(sorted(firsts), table)
    if "linearizable-keys" in assumptions:
        reasons += _realtime_order(list(firsts), table)
    order: dict[tuple[Any, Any], Reason] = {}
    for reason in reasons:
        old = (firsts if reason.kind == "same" else lasts)[reason.earlier]
        new = (lasts if reason.kind == "same" else firsts)[reason.later]
        if old != new and old in installed and (new == initial or new in installed):
            order.setdefault((old, new), reason)
    register.order = {}
    sorter = graphlib.TopologicalSorter[Any]()
    for (old, new), reason in order.items():
        if new == initial:
            return [(old, new, reason), (new, old, None)]
        sorter.add(new, old)
    try:
        sorter.prepare()
    except graphlib.CycleError as cycle:
        return [(old, new, order[old, new]) for old, new in pairwise(cycle.args[1])]
    register.order = order
    return []


def _process_order(txns: list[int], table: Transactions) -> Iterator[Reason]:
    latest: dict[int, int] = {}
    for txn in txns:
        if (process := table.process[txn]) in latest:
            yield Reason("process", latest[process], txn)
        if process >= 0 and table.outcome[txn] == OK:
            latest[process] = txn


def _realtime_order(txns: list[int], table: Transactions) -> Iterator[Reason]:
    """Each transaction after the latest to finish before it. The rest follow by transitivity."""
    events = [(table.invoked[txn], txn, False) for txn in txns if table.invoked[txn] >= 0]
    events += [(table.completed[txn], txn, True) for txn in txns if table.outcome[txn] == OK]
    frontier: list[int] = []
    for _, txn, is_end in sorted(events):
        if is_end:
            frontier = [old for old in frontier if table.completed[old] > table.invoked[txn]]
            frontier.append(txn)
        else:
            yield from (Reason("realtime", old, txn) for old in frontier)
