"""Settles each choice of which write came first where the other way would close a cycle.

For the weak levels that decides the history. For the rest it leaves the solver few choices.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from math import inf
from typing import NoReturn

import numpy as np

from splitbrain.checkers.linearizable.budget import Budget
from splitbrain.checkers.transactions.arrays import Index, Numbers, paired
from splitbrain.checkers.transactions.exact.cases import (
    Case,
    Link,
    Refuted,
    assumptions,
    cycles,
    links,
    needed,
)
from splitbrain.checkers.transactions.exact.polygraph import Edges, Polygraph, joined
from splitbrain.checkers.transactions.exact.sightings import (
    Questions,
    Sightings,
    direct_sightings,
    latest_reaching,
)
from splitbrain.checkers.transactions.graph import RW, WW
from splitbrain.checkers.transactions.levels import CAUSAL, PARALLEL, UPDATE_ATOMIC
from splitbrain.checkers.transactions.search import Paths

# How far back in the order to look for writes at first. Those further back are likely to stay so.
_LOOK_BACK = 128
# The same for the other levels, where the solver catches what is passed over.
_PRUNED_BACK = 4096
_CYCLES_COMPARED = 8

# Gives, by its number in a batch, the case against the opposite of a deduction.
Reason = Callable[[int], Case]
Route = Callable[[int, int], Case]


def router(graph: Polygraph, edges: Edges) -> Route:
    """Gives a shortest path between two vertices."""
    paths = cache(partial(Paths, graph.size, edges.source, edges.target))

    def route(start: int, goal: int) -> Case:
        path = paths().shortest(int(start), int(goal), inf)
        assert path is not None
        return links(graph, edges, path)

    return route


def missing(graph: Polygraph, read: int, write: int) -> Case:
    """That a read missed a write, if its source came first."""
    return links(graph, graph.missed(np.array([read]), np.array([write])), [0])


def read_questions(graph: Polygraph, places: Numbers, look_back: int) -> Questions:
    """For each read: which writers of its key reach it, and not yet its source?"""
    facts = graph.facts
    floor = np.append(places, -1)[facts.source_writer] - look_back
    at = facts.reader + graph.shift
    return Questions(at, facts.read_key, facts.reader, facts.source_writer, floor)


class Deduction:
    """Adds to a polygraph what must hold, and raises `Refuted` at a contradiction."""

    def __init__(self, graph: Polygraph, budget: Budget) -> None:
        self._graph, self._facts, self._budget = graph, graph.facts, budget
        self._batches: list[tuple[Numbers, Reason]] = []
        self._settled = np.zeros(0, dtype=np.int64)
        self._newest = 0

    def order(self) -> Numbers:
        graph = self._graph
        if (places := graph.order()) is None:
            found = cycles(graph, graph.edges, self._newest, _CYCLES_COMPARED)
            self.refute([min(found, key=lambda case: (len(assumptions(case)), len(case)))])
        self._newest = len(graph.edges.source)
        return places

    def from_sightings(self) -> None:
        """All that the level says without transitivity."""
        for seen in direct_sightings(self._facts, self._graph.level):
            self._budget.look()
            self._precede_sources(seen.reads, seen.writes, partial(self._sighting, seen))
        self.order()

    def from_causality(self) -> None:
        graph, look_back = self._graph, _LOOK_BACK
        assert graph.level.base == CAUSAL
        visibility, places = graph.edges.where(graph.edges.kind != WW), self.order()
        while True:
            asked = read_questions(graph, places, look_back)
            self._from_reads(visibility, places, asked)
            before, places = places, self.order()
            # The writes that were passed over must still precede each read's source.
            latest = np.maximum.accumulate(places[np.argsort(before)])
            some = asked.floor > 0
            if (latest[asked.floor[some] - 1] < places[asked.beyond[some]]).all():
                return
            look_back *= 8

    def from_paths(self) -> None:
        """Until nothing new follows."""
        graph, known = self._graph, -1
        while known < len(self._settled):
            known, places, edges = len(self._settled), self.order(), graph.edges
            self._from_reads(edges, places, read_questions(graph, places, _PRUNED_BACK))
            if graph.level.base != PARALLEL:
                self._from_writes(edges, places)

    def refute(self, cases: Iterable[Case]) -> NoReturn:
        """Add to the cases those behind every deduction that they use."""
        found, explained = list(cases), set[tuple[int, int]]()
        index = Index(self._settled)
        starts = np.cumsum([0, *(len(numbers) for numbers, _ in self._batches)])
        for case in found:
            self._budget.look()
            for writes in (link.writes for link in case if link.first >= 0):
                at = int(index.first(paired([writes[0]], writes[1]))[0])
                if at >= 0 and writes not in explained:
                    explained.add(writes)
                    batch = int(np.searchsorted(starts, at, "right")) - 1
                    numbers, reason = self._batches[batch]
                    found.append(reason(int(numbers[at - starts[batch]])))
        if self._graph.level.base == UPDATE_ATOMIC:
            found = [each for case in found for each in self._by_common_keys(case)]
        kept = needed([assumptions(case) for case in found], self._budget)
        raise Refuted([found[number] for number in kept])

    def _by_common_keys(self, case: Case) -> Iterator[Case]:
        """Under update-atomic a miss orders two transactions only because both wrote some key."""
        facts, plain = self._facts, list(case)
        for at, link in enumerate(case):
            if link.kind == RW and (len(case) > 2 or case[at - 1].kind == RW):
                keys = (facts.write_key[facts.rows[facts.writer] == row] for row in link[:2])
                key = int(np.intersect1d(*keys)[0])
                yield link, Link(link.target, link.source, WW, key, link.target)
                plain[at] = Link(link.source, link.target, WW, key, link.source)
        yield tuple(plain)

    def deduced(self) -> Callable[[tuple[int, int]], bool]:
        """Tells whether the order of a pair of writes has been deduced by now."""
        settled = set(self._settled.tolist())
        return lambda writes: int(paired(*writes)) in settled

    def _sighting(self, seen: Sightings, number: int) -> Case:
        facts = self._facts
        ends = facts.rows[[facts.writer[seen.writes[number]], facts.reader[seen.reads[number]]]]
        return (Link(int(ends[0]), int(ends[1]), seen.kind, int(seen.keys[number])),)

    def _from_reads(self, edges: Edges, places: Numbers, asked: Questions) -> None:
        graph, facts, route = self._graph, self._facts, router(self._graph, edges)
        reads, writers = latest_reaching(
            edges, places, facts.writer, facts.write_key, asked, self._budget
        )
        if graph.level.base == UPDATE_ATOMIC:
            sees = facts.conflict(facts.reader[reads], writers)
            reads, writers = reads[sees], writers[sees]
        writes, ends = facts.write_of(writers, facts.read_key[reads]), asked.at[reads]
        self._precede_sources(reads, writes, lambda at: route(writers[at], ends[at]))

    def _precede_sources(self, reads: Numbers, writes: Numbers, seen_by: Reason) -> None:
        """Each write was seen by the read's transaction, and so precedes what it read."""
        graph, facts = self._graph, self._facts
        sources, settled = facts.source[reads], facts.settled[reads]

        def reason(at: int) -> Case:
            return (*seen_by(at), *missing(graph, reads[at], writes[at]))

        if len(hopeless := np.flatnonzero(settled & (writes > sources))):
            self.refute([min(map(reason, hopeless[:_CYCLES_COMPARED].tolist()), key=len)])
        new = self._settle(writes, sources, ~settled & (writes != sources), reason)
        graph.add(joined(graph.overwrites(*new), graph.misses(*new)))

    def _from_writes(self, edges: Edges, places: Numbers) -> None:
        """A write that reaches another of its key precedes it."""
        graph, facts, route = self._graph, self._facts, router(self._graph, edges)
        writes = np.flatnonzero(~facts.shown)
        txns, keys, shift = facts.writer[writes], facts.write_key[writes], graph.overwrite_shift
        floor = places[txns] - _PRUNED_BACK
        asked = Questions(txns, keys, txns + shift, np.full(len(txns), -1), floor)
        numbers, vertices = latest_reaching(edges, places, txns + shift, keys, asked, self._budget)
        earlier, later = facts.write_of(vertices - shift, keys[numbers]), writes[numbers]

        def reason(at: int) -> Case:
            opposite = links(graph, graph.overwrites(later[[at]], earlier[[at]]), [0])
            return (*opposite, *route(vertices[at], facts.writer[later[at]]))

        # Without snapshots the path already orders the two, and only their readers are news.
        wanted = (facts.reads_by_source.count(earlier) > 0) | (shift > 0)
        new = self._settle(earlier, later, wanted, reason)
        graph.add(joined(graph.misses(*new), *([graph.overwrites(*new)] if shift else [])))

    def _settle(
        self, earlier: Numbers, later: Numbers, wanted: np.ndarray, reason: Reason
    ) -> tuple[Numbers, Numbers]:
        """Record the pairs that are new, and return them."""
        pairs, first = np.unique(paired(earlier[wanted], later[wanted]), return_index=True)
        new = Index(self._settled).first(pairs) < 0
        numbers = np.flatnonzero(wanted)[first[new]]
        self._settled = np.concatenate((self._settled, pairs[new]))
        self._batches.append((numbers, reason))
        return earlier[numbers], later[numbers]
