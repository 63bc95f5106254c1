"""Checks list-append histories. A key's longest read gives the order of its appends."""

from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any

import numpy as np

from splitbrain.checkers.premise import checker, hashable
from splitbrain.checkers.transactions import models as known
from splitbrain.checkers.transactions.arrays import paired
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.graph import RW, WR, WW, Graph
from splitbrain.checkers.transactions.judge import Judge
from splitbrain.checkers.transactions.list_evidence import ListEvidence
from splitbrain.checkers.transactions.list_scan import Key, ListScan
from splitbrain.checkers.transactions.table import FAIL, OK, Ints, Mask, ints
from splitbrain.checkers.transactions.terms import USUAL, Terms
from splitbrain.checkers.verdict import Verdict
from splitbrain.history.history import History


@checker
def check_list_append(
    history: History, models: Sequence[str] = known.DEFAULT, terms: Terms = USUAL
) -> Verdict:
    known.forbidden_by(models)
    orders = _Orders(ListScan(history))
    orders.find_bad_elements()
    orders.find_lost_updates()
    judge = Judge(orders.scan.table, orders.findings, orders.evidence, models, terms)
    # With no cycle, any topological order of the graph is a serial one, which meets every level.
    if judge.add_cycles(orders.graph(judge.excused), orders.committed) and not judge.convicted:
        judge.search(orders.facts)
    return judge.verdict()


def _appends_in(key: Key, read: list[Any]) -> list[int]:
    try:
        return [key.appends.get(element, -1) for element in read]
    except TypeError:
        return [key.appends.get(hashable(element), -1) for element in read]


class _Orders:
    """Every key's longest list, laid end to end. A slot is one place in that row."""

    def __init__(self, scan: ListScan) -> None:
        self.scan, self.findings = scan, scan.findings
        self.keys = list(scan.keys.values())
        self.evidence = ListEvidence(scan.table, self.keys)
        appender, self.append_key = ints(scan.appends).reshape(-1, 2).T
        # One more row, so that the append -1, which nobody made, has the transaction -1.
        self.appender = np.append(appender, -1)
        self.reader, self.read_key, self.read_length = ints(scan.reads).reshape(-1, 3).T
        self.successions = ints(scan.successions).reshape(-1, 2)
        self.outcome = np.append(ints(scan.table.outcome), -1)

        lengths = np.array([len(key.longest) for key in self.keys], dtype=np.int64)
        self.ends = np.cumsum(lengths)
        self.starts = self.ends - lengths
        appends = chain.from_iterable(_appends_in(key, key.longest) for key in self.keys)
        self.slot_append: Ints = np.fromiter(appends, np.int32, int(lengths.sum()))
        self.slot_key = np.repeat(np.arange(len(self.keys)), lengths)
        self.slot_writer = self.appender[self.slot_append]
        # The first slot of each append, or -1 if no longest list shows it.
        self.append_slot = np.full(len(self.appender), -1)
        self.append_slot[self.slot_append[::-1]] = np.arange(len(self.slot_append))[::-1]
        self.repeated = (self.slot_append >= 0) & (
            self.append_slot[self.slot_append] != np.arange(len(self.slot_append))
        )
        self.is_last_append = np.ones(len(self.appender), dtype=np.bool_)
        self.is_last_append[self.successions[:, 0]] = False
        # An `info` transaction committed if anybody saw what it appended.
        seen = self.outcome == OK
        seen[self.slot_writer] = True
        for _, key, read in scan.strays:
            seen[self.appender[_appends_in(key, read)]] = True
        self.committed = (seen & (self.outcome != FAIL))[:-1]

    def find_bad_elements(self) -> None:
        add, tell = self.findings.add, self.evidence
        failed = self.outcome[self.slot_writer] == FAIL
        for name, slots in (
            ("garbage-read", self.slot_append < 0),
            ("duplicate-elements", self.repeated),
            ("G1a", failed),
        ):
            for slot in np.flatnonzero(slots).tolist():
                key, element = self._at(slot)
                add(name, tell.bad_element, name, key.reader, key, element, self.slot_writer[slot])
        builds_on = failed[:-1] & (self.slot_key[1:] == self.slot_key[:-1])
        for slot in np.flatnonzero(builds_on & (self.outcome[self.slot_writer[1:]] == OK)).tolist():
            writers = self.slot_writer[slot : slot + 2]
            add("dirty-update", tell.dirty_update, *self._at(slot), *writers)

        reads = np.flatnonzero(self.read_length > 0)
        slots = self.starts[self.read_key[reads]] + self.read_length[reads] - 1
        partial = ~self.is_last_append[self.slot_append[slots]]
        partial &= self.slot_writer[slots] != self.reader[reads]
        self.findings.blame("G1b", self.reader[reads[partial]], self.read_key[reads[partial]])
        for reader, slot in zip(self.reader[reads[partial]], slots[partial].tolist(), strict=True):
            add("G1b", tell.bad_element, "G1b", reader, *self._at(slot), self.slot_writer[slot])

        self._find_bad_strays()
        earlier, later = self.append_slot[self.successions].T
        for slot in later[(later >= 0) & ((earlier < 0) | (earlier > later))].tolist():
            add("incompatible-order", tell.out_of_turn, *self._at(slot), self.slot_writer[slot])

    def _find_bad_strays(self) -> None:
        add, tell = self.findings.add, self.evidence
        for reader, key, read in self.scan.strays:
            add("incompatible-order", tell.incompatible, reader, key, read)
            appends = _appends_in(key, read)
            writers = self.appender[appends].tolist()
            earlier: set[int] = set()
            for element, append, writer in zip(read, appends, writers, strict=True):
                name = "duplicate-elements" if append in earlier else None
                name = "G1a" if self.outcome[writer] == FAIL and not name else name
                if name := "garbage-read" if append < 0 else name:
                    add(name, tell.bad_element, name, reader, key, element, writer)
                earlier.add(append)
            if not self.is_last_append[appends[-1]] and writers[-1] != reader:
                add("G1b", tell.bad_element, "G1b", reader, key, read[-1], writers[-1])

    def find_lost_updates(self) -> None:
        reads = ints(self.scan.reads_before_append)
        reads = reads[self.read_length[reads] >= 0]
        reads = reads[np.lexsort((self.read_length[reads], self.read_key[reads]))]
        keys, lengths = self.read_key[reads], self.read_length[reads]
        for at in np.flatnonzero((keys[1:] == keys[:-1]) & (lengths[1:] == lengths[:-1])).tolist():
            rivals = self.reader[reads[at : at + 2]]
            self.findings.blame("lost-update", rivals, keys[at])
            key = self.keys[keys[at]]
            self.findings.add("lost-update", self.evidence.lost_update, key, lengths[at], *rivals)

    def graph(self, excused: Collection[str]) -> Graph:
        graph = Graph(self.scan.table)
        committed = np.append(self.committed, False)
        sound = np.flatnonzero(committed[self.slot_writer] & ~self.repeated)
        writers, keys = self.slot_writer[sound], self.slot_key[sound]
        graph.add(np.where(keys[1:] == keys[:-1], writers[:-1], -1), writers[1:], WW, keys[1:])

        prefix = self._prefix_reads(excused)
        reader, read_key = self.reader[prefix], self.read_key[prefix]
        beyond = self.starts[read_key] + self.read_length[prefix]
        saw = self.read_length[prefix] > 0
        last_writer = self.slot_writer[beyond[saw] - 1]
        graph.add(np.where(committed[last_writer], last_writer, -1), reader[saw], WR, read_key[saw])
        for number, key, read in self.scan.strays:
            if committed[writer := self.appender[_appends_in(key, read[-1:])[0]]]:
                graph.add_one(writer, number, WR, key.number)

        following = np.searchsorted(sound, beyond)
        missed = np.append(keys, -1)[following] == read_key
        graph.add(reader[missed], writers[following[missed]], RW, read_key[missed])
        last_writers = np.full(len(self.keys), -1)
        last_writers[keys] = writers
        self._add_unseen_appends(graph, last_writers, reader[~missed], read_key[~missed])
        return graph

    def _add_unseen_appends(
        self, graph: Graph, last_writers: Any, readers: Ints, read_keys: Ints
    ) -> None:
        """A committed append that no read shows comes after all that was seen of its key."""
        writers, keys = self._unseen_appends()
        graph.add(last_writers[keys], writers, WW, keys)
        graph.add_misses(readers, read_keys, writers, keys)

    def _unseen_appends(self) -> tuple[Ints, Ints]:
        ordered = np.ones(len(self.keys), dtype=np.bool_)
        ordered[[key.number for _, key, _ in self.scan.strays]] = False
        appender = self.appender[:-1]
        unseen = (self.append_slot[:-1] < 0) & self.committed[appender] & ordered[self.append_key]
        return appender[unseen], self.append_key[unseen]

    def _prefix_reads(self, excused: Collection[str]) -> Mask:
        return (self.read_length >= 0) & ~self.findings.blamed(excused, self.reader, self.read_key)

    def facts(self, excused: Collection[str]) -> Facts:
        """All of a transaction's appends to a key are one write, where the first of them stands."""
        sound = np.flatnonzero(np.append(self.committed, False)[self.slot_writer])
        writers, keys = self._unseen_appends()
        slots = np.concatenate((sound, np.full(len(keys), len(self.slot_key))))
        writers = np.concatenate((self.slot_writer[sound], writers))
        keys = np.concatenate((self.slot_key[sound], keys))
        first = np.unique(paired(writers, keys), return_index=True)[1]
        first = first[np.argsort(paired(keys[first], slots[first]), kind="stable")]
        writers, keys, slots = writers[first], keys[first], slots[first]

        reads = self._prefix_reads({*excused, "future-read"})
        readers, read_keys = self.reader[reads], self.read_key[reads]
        beyond = paired(read_keys, self.starts[read_keys] + self.read_length[reads])
        sources = np.searchsorted(paired(keys, slots), beyond) - 1
        sources -= np.append(paired(writers, keys), -1)[sources] == paired(readers, read_keys)
        sources[np.append(keys, -1)[sources] != read_keys] = -1
        writes = writers, keys, slots < len(self.slot_key)
        table, committed = self.scan.table, self.committed
        return Facts.of(table, committed, writes, (readers, read_keys, sources), lists=True)

    def _at(self, slot: int) -> tuple[Key, Any]:
        key = self.keys[self.slot_key[slot]]
        return key, key.longest[slot - self.starts[key.number]]
