"""The order that a level demands, as a graph that must have no cycle.

It holds the edges that are known or deduced. Each choice of which of two writes came first brings
further edges. Where a level has snapshots, a transaction is two vertices: its commit, under its own
number, and its beginning, `shift` further on. Helpers follow, as in the dependency graph.
"""

from typing import Any, NamedTuple

import numpy as np

from splitbrain.checkers.transactions.arrays import Numbers, bounds, ranks, run_starts, spans
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.graph import ONWARD, PROCESS, REALTIME, RW, WR, WW
from splitbrain.checkers.transactions.levels import (
    CAUSAL,
    REAL_TIME,
    SESSIONS,
    SNAPSHOT,
    UPDATE_ATOMIC,
    Level,
)
from splitbrain.checkers.transactions.precedence import NEVER, moments, process_order
from splitbrain.checkers.transactions.search import order_near


class Edges(NamedTuple):
    """An edge holds if the write `earlier` precedes the write `later`, and with -1 always."""

    source: Numbers
    target: Numbers
    kind: Numbers
    key: Numbers
    earlier: Numbers
    later: Numbers

    def where(self, chosen: Any) -> "Edges":
        return Edges(*(column[chosen] for column in self))


def edges(
    source: Any, target: Any, kind: int, key: Any = -1, earlier: Any = -1, later: Any = -1
) -> Edges:
    columns = np.broadcast_arrays(source, target, kind, key, earlier, later)
    return Edges(*columns).where(source != target)


def joined(*parts: Edges) -> Edges:
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))


class Polygraph:
    def __init__(self, facts: Facts, level: Level) -> None:
        self.facts, self.level = facts, level
        self.shift = len(facts) if level.has_snapshots else 0
        # Under snapshot isolation, an overwritten transaction commits before the next begins.
        self.overwrite_shift = self.shift if level.base == SNAPSHOT else 0
        self.size = self.own_vertices = len(facts) + self.shift
        parts = [*self._reads(), *self._precedence(), *self._shown_order()]
        self.edges = joined(*parts, *(self._settled_misses() if level.sees_prefix else ()))
        deadlines = 2 * ranks(facts.ended)
        self.hints = self.with_helpers(np.concatenate((deadlines + 1, deadlines[: self.shift])))

    def with_helpers(self, hints: Numbers) -> Numbers:
        return np.concatenate((hints, np.full(self.size - len(hints), NEVER)))

    def add(self, more: Edges) -> None:
        self.edges = joined(self.edges, more)

    def order(self, given: Edges | None = None) -> Numbers | None:
        """Each vertex's place, near the last order found, or None if the edges have a cycle."""
        given = given or self.edges
        places = order_near(given.source, given.target, self.hints)
        if places is not None:
            self.hints = self.with_helpers(places[: self.own_vertices])
        return places

    def overwrites(self, earlier: Numbers, later: Numbers) -> Edges:
        facts = self.facts
        ends = facts.writer[earlier], facts.writer[later] + self.overwrite_shift
        condition = np.where(facts.shown[earlier], -1, earlier)
        return edges(*ends, WW, facts.write_key[later], condition, later)

    def misses(self, earlier: Numbers, later: Numbers) -> Edges:
        """Whoever read an earlier write comes before the later, where the level says so."""
        facts = self.facts
        pair, reads = facts.reads_by_source.every(earlier)
        later = later[pair]
        if not self.level.sees_prefix:
            bound = facts.conflict(facts.reader[reads], facts.writer[later])
            bound &= self.level.base == UPDATE_ATOMIC
            reads, later = reads[bound], later[bound]
        return self.missed(reads, later)

    def missed(self, reads: Numbers, writes: Numbers) -> Edges:
        facts = self.facts
        ends = facts.reader[reads] + self.shift, facts.writer[writes]
        condition = np.where(facts.settled[reads], -1, facts.source[reads])
        return edges(*ends, RW, facts.read_key[reads], condition, writes)

    def _helpers(self, count: int) -> Numbers:
        self.size += count
        return np.arange(self.size - count, self.size)

    def _reads(self) -> list[Edges]:
        facts, txns = self.facts, np.arange(self.shift)
        saw = facts.source >= 0
        readers, keys = facts.reader[saw] + self.shift, facts.read_key[saw]
        parts = [
            edges(txns + self.shift, txns, ONWARD),
            edges(facts.source_writer[saw], readers, WR, keys),
        ]
        if facts.lists and self.level.base == CAUSAL:
            # A helper for each state of a list leads from all its appenders to its readers.
            states, grows = self._helpers(len(facts.writer)), ~run_starts(facts.write_key)[1:]
            parts += [
                edges(facts.writer, states, WR, facts.write_key),
                edges(states[:-1][grows], states[1:][grows], ONWARD),
                edges(states[facts.source[saw]], readers, ONWARD),
            ]
        return parts

    def _precedence(self) -> list[Edges]:
        facts, parts = self.facts, []
        if self.level.order >= SESSIONS:
            earlier, later = process_order(facts.process, facts.ended)
            parts.append(edges(earlier, later + self.shift, PROCESS))
        if self.level.order == REAL_TIME:
            count, following, preceding = moments(facts.invoked, facts.ended)
            chain = self._helpers(count)
            ending, beginning = np.flatnonzero(following >= 0), np.flatnonzero(preceding >= 0)
            parts += [
                edges(ending, chain[following[ending]], REALTIME),
                edges(chain[:-1], chain[1:], REALTIME),
                edges(chain[preceding[beginning]], beginning + self.shift, REALTIME),
            ]
        return parts

    def _shown_order(self) -> list[Edges]:
        """Each write follows the last one before it that a list shows."""
        facts, writes = self.facts, np.arange(len(self.facts.writer))
        last_shown = np.maximum.accumulate(np.where(facts.shown, writes, -1))[:-1]
        follows = (last_shown >= 0) & (facts.write_key[last_shown] == facts.write_key[1:])
        return [self.overwrites(last_shown[follows], writes[1:][follows])]

    def _settled_misses(self) -> list[Edges]:
        """A read misses the next write that a list shows, or else all that have no known place."""
        facts, (starts, ends) = self.facts, self.facts.key_span
        following = np.where(facts.source >= 0, facts.source + 1, starts)
        reads = np.flatnonzero(facts.settled & (following < ends))
        plain, reads = reads[facts.shown[following[reads]]], reads[~facts.shown[following[reads]]]
        parts = [self.missed(plain, following[plain])]
        if not self.shift:
            # A helper would lead a reader to its own write. Two such readers already form a cycle.
            own = facts.write_of(facts.reader[reads], facts.read_key[reads])
            writes, first = np.unique(own[own >= 0], return_index=True)
            keys = facts.write_key[writes]
            direct = reads[own >= 0][first[np.arange(len(keys)) < bounds(keys, keys)[0] + 2]]
            at, missed = spans(following[direct], ends[direct])
            parts.append(self.missed(direct[at], missed))
            reads = reads[own < 0]
        keys, first, fan = np.unique(facts.read_key[reads], return_index=True, return_inverse=True)
        fans = self._helpers(len(keys))
        at, missed = spans(following[reads[first]], ends[reads[first]])
        return [
            *parts,
            edges(facts.reader[reads] + self.shift, fans[fan], RW, facts.read_key[reads]),
            edges(fans[at], facts.writer[missed], ONWARD),
        ]
