"""What the exact search knows of a history: who wrote each key, and whose write each read saw."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from splitbrain.checkers.transactions.arrays import Index, Numbers, bounds, paired, spans
from splitbrain.checkers.transactions.table import Mask, Transactions, ints


@dataclass(frozen=True)
class Facts:
    """Committed transactions are numbered from 0 in order of ending, and `rows` are the table's.

    A write is all that one transaction did to one key. Writes are sorted by key, and those whose
    place a list has `shown` come first, in that order. Reads are sorted by reader and step. Each
    has as its `source` the last write that it saw, not counting its own appends, or -1.
    """

    lists: bool
    rows: Numbers
    invoked: Numbers
    ended: Numbers
    process: Numbers
    writer: Numbers
    write_key: Numbers
    shown: Mask
    reader: Numbers
    read_key: Numbers
    source: Numbers

    @classmethod
    def of(
        cls,
        table: Transactions,
        committed: Mask,
        writes: tuple[Any, Any, Mask],
        reads: tuple[Any, Any, Any],
        *,
        lists: bool,
    ) -> Self:
        invoked, process, writer, write_key, reader, read_key, source = (
            column.astype(np.int64)
            for column in (ints(table.invoked), ints(table.process), *writes[:2], *reads)
        )
        times = np.arange(len(table)), invoked, table.ended(), process
        whole = cls(lists, *times, writer, write_key, writes[2], reader, read_key, source)
        return whole.among(np.flatnonzero(committed))

    def __len__(self) -> int:
        return len(self.rows)

    def among(self, rows: Any) -> Self:
        """The history of some transactions alone. If it breaks a level, so does the whole."""
        kept = np.isin(self.rows, rows)
        number, writes = np.cumsum(kept) - 1, kept[self.writer]
        write_key = self.write_key[writes]
        # The last write that is kept, up to each read's source. A list shows that one too.
        source = np.append(np.cumsum(writes) - 1, -1)[self.source]
        source[np.append(write_key, -1)[source] != self.read_key] = -1
        reads = kept[self.reader] & np.isin(self.read_key, write_key)
        if not self.lists:
            reads &= np.append(writes, True)[self.source]
        return type(self)(
            self.lists,
            self.rows[kept],
            self.invoked[kept],
            self.ended[kept],
            self.process[kept],
            number[self.writer[writes]],
            write_key,
            self.shown[writes],
            number[self.reader[reads]],
            self.read_key[reads],
            source[reads],
        )

    def without_reads(self, dropped: Mask) -> Self:
        reader, key, source = self.reader[~dropped], self.read_key[~dropped], self.source[~dropped]
        return replace(self, reader=reader, read_key=key, source=source)

    @cached_property
    def source_writer(self) -> Numbers:
        """The transaction that each read saw last, or -1."""
        return np.append(self.writer, -1)[self.source]

    @cached_property
    def settled(self) -> Mask:
        """The reads whose source has a known place: every write after it in its key is later."""
        return np.append(self.shown, True)[self.source]

    @cached_property
    def key_span(self) -> tuple[Numbers, Numbers]:
        """Where the writes of each read's key start and end."""
        return bounds(self.write_key, self.read_key)

    @cached_property
    def reads_by_source(self) -> Index:
        return Index(self.source)

    @cached_property
    def writes_by_writer(self) -> Index:
        return Index(self.writer)

    @cached_property
    def _writes_by_pair(self) -> Index:
        return Index(paired(self.writer, self.write_key))

    def write_of(self, txns: Any, keys: Any) -> Numbers:
        """Each transaction's write to its key, or -1."""
        return self._writes_by_pair.first(paired(txns, keys))

    def conflict(self, ones: Any, others: Any) -> Mask:
        """Which pairs of transactions write a common key."""
        pair, write = self.writes_by_writer.every(ones)
        found = np.zeros(len(ones), dtype=np.bool_)
        found[pair[self.write_of(others[pair], self.write_key[write]) >= 0]] = True
        return found

    def showing(self, reads: Numbers) -> tuple[Numbers, Numbers]:
        """Pairs of a read and a write that it shows: its source, and in a list all before that."""
        reads = reads[self.source[reads] >= 0]
        if not self.lists:
            return reads, self.source[reads]
        at, writes = spans(self.key_span[0][reads], self.source[reads] + 1)
        return reads[at], writes
