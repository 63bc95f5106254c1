"""The dependency graph, as arrays of edges.

Its first vertices are transactions. The rest are helpers, which stand for many edges at once and
keep the graph linear in the size of the history.
"""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from splitbrain.checkers.transactions.arrays import Index, Numbers
from splitbrain.checkers.transactions.precedence import NEVER, moments, process_order
from splitbrain.checkers.transactions.table import Ints, Mask, Transactions, ints

# In order of preference, when two transactions are joined in more than one way. An edge out of
# a fan's helper is ONWARD: it continues the edge that led in.
WW, WR, PROCESS, REALTIME, RW, ONWARD = range(6)
KIND_NAMES = ("ww", "wr", "process", "realtime", "rw")

# With no more readers or writers than this, each pair gets an edge of its own.
_NARROWEST_FAN = 8


class Graph:
    def __init__(self, transactions: Transactions) -> None:
        self.transactions = transactions
        self.size = len(transactions)
        self._batches: list[tuple[Ints, ...]] = []
        self._singles = array("i")

    def add(self, sources: Any, targets: Any, kind: int, keys: Any = -1) -> None:
        """Add an edge for each pair of different vertices. -1 is no vertex."""
        wanted = (sources != targets) & (sources >= 0) & (targets >= 0)
        parts = (np.broadcast_to(part, wanted.shape) for part in (sources, targets, kind, keys))
        self._batches.append(tuple(part[wanted].astype(np.int32, copy=False) for part in parts))

    def add_one(self, source: int, target: int, kind: int, key: int) -> None:
        if source != target:
            self._singles.extend((source, target, kind, key))

    def add_misses(self, readers: Any, read_keys: Any, writers: Any, write_keys: Any) -> None:
        """Join every reader to every writer of its key but itself."""
        reads, writes = Index(read_keys), Index(write_keys)
        few = np.minimum(reads.count(read_keys), writes.count(read_keys)) <= _NARROWEST_FAN
        read, write = writes.every(read_keys[few])
        self.add(readers[few][read], writers[write], RW, write_keys[write])
        for key in np.array(sorted({*read_keys[~few].tolist()})).reshape(-1, 1):
            sources, targets = readers[reads.every(key)[1]], writers[writes.every(key)[1]]
            self._add_fan(sources.tolist(), targets.tolist(), RW, int(key[0]))

    def _add_fan(self, sources: Sequence[int], targets: Sequence[int], kind: int, key: int) -> None:
        # Helper `upto + i` leads to the targets up to i, and `beyond + i` to those from i on.
        places = {target: place for place, target in enumerate(dict.fromkeys(targets))}
        count = len(places)
        upto, beyond = self._helpers(count), self._helpers(count)
        for target, place in places.items():
            self.add_one(upto + place, target, ONWARD, key)
            self.add_one(beyond + place, target, ONWARD, key)
            if place:
                self.add_one(upto + place, upto + place - 1, ONWARD, key)
                self.add_one(beyond + place - 1, beyond + place, ONWARD, key)
        for source in sources:
            place = places.get(source, count)
            if place > 0:
                self.add_one(source, upto + place - 1, kind, key)
            if place + 1 < count:
                self.add_one(source, beyond + place + 1, kind, key)

    def add_process_order(self, committed: Mask) -> None:
        process = np.where(committed, ints(self.transactions.process), -1)
        self.add(*process_order(process, self.transactions.ended()), PROCESS)

    def add_realtime_order(self, committed: Mask) -> None:
        rows, table = np.flatnonzero(committed), self.transactions
        count, following, preceding = moments(ints(table.invoked)[rows], table.ended()[rows])
        first = self._helpers(count)
        chain = np.arange(first, first + count)
        self.add(rows, np.where(following >= 0, first + following, -1), REALTIME)
        self.add(chain[:-1], chain[1:], REALTIME)
        self.add(np.where(preceding >= 0, first + preceding, -1), rows, REALTIME)

    def deadlines(self) -> Numbers:
        """By when each vertex took effect, if the system kept to real time."""
        ended = self.transactions.ended()
        return np.concatenate((ended, np.full(self.size - len(ended), NEVER)))

    def edges(self) -> tuple[Ints, ...]:
        """Sources, targets, kinds and keys."""
        batches = [*self._batches, tuple(ints(self._singles).reshape(-1, 4).T)]
        return tuple(np.concatenate(column) for column in zip(*batches, strict=True))

    def _helpers(self, count: int) -> int:
        self.size += count
        return self.size - count
