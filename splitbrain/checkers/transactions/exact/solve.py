"""Tests an order against a level, and has a SAT solver mend the choices that it breaks."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from splitbrain.checkers.linearizable.budget import Budget
from splitbrain.checkers.transactions.arrays import Numbers, paired, run_starts, spans
from splitbrain.checkers.transactions.exact.cases import Case, Choices, links, needed
from splitbrain.checkers.transactions.exact.circles import circles
from splitbrain.checkers.transactions.exact.deduce import Deduction, missing, read_questions, router
from splitbrain.checkers.transactions.exact.polygraph import Edges, Polygraph, joined
from splitbrain.checkers.transactions.exact.sightings import latest_reaching
from splitbrain.checkers.transactions.levels import PARALLEL, SNAPSHOT, UPDATE_ATOMIC

_CASES_A_ROUND = 2000

# Orders of pairs of writes that cannot all hold, and the way to spell out why.
_Clause = tuple[list[tuple[int, int]], Callable[[], Case]]


def _in_order(graph: Polygraph, places: Numbers) -> tuple[Numbers, Numbers]:
    """The writes sorted by key and place, and the numbers that they were sorted by."""
    codes = paired(graph.facts.write_key, places[graph.facts.writer])
    writes = np.argsort(codes)
    return writes, codes[writes]


def _successions(graph: Polygraph, places: Numbers) -> tuple[Numbers, Numbers]:
    writes, same_key = _in_order(graph, places)[0], ~run_starts(graph.facts.write_key)[1:]
    return writes[:-1][same_key], writes[1:][same_key]


def stale_reads(graph: Polygraph, places: Numbers) -> tuple[Numbers, Numbers]:
    """Reads, each with a write that it must see and that comes between its source and it."""
    facts, (writes, codes) = graph.facts, _in_order(graph, places)
    starts = np.where(facts.source >= 0, np.argsort(writes)[facts.source] + 1, facts.key_span[0])
    ends = np.searchsorted(codes, paired(facts.read_key, places[facts.reader + graph.shift]))
    if graph.level.base == UPDATE_ATOMIC:
        updates = facts.writes_by_writer.count(facts.reader) > 0
        reads, between = spans(starts, np.where(updates, ends, 0))
        sees = facts.conflict(facts.reader[reads], facts.writer[writes[between]])
        return reads[sees], writes[between[sees]]
    reads = np.flatnonzero(starts < ends)
    return np.tile(reads, 2), writes[np.concatenate((starts[reads], ends[reads] - 1))]


def overlapping_writes(graph: Polygraph, places: Numbers) -> tuple[Numbers, Numbers]:
    """Pairs of writes where snapshot isolation wants the later to see the earlier, in vain."""
    earlier, later = _successions(graph, places)
    writer = graph.facts.writer
    blind = places[writer[earlier]] > places[writer[later] + graph.shift]
    blind &= graph.level.base == SNAPSHOT
    return earlier[blind], later[blind]


def meets_level(graph: Polygraph, places: Numbers) -> bool:
    """Whether an order of all vertices is a witness. Parallel snapshots have their own test."""
    assert graph.level.sees_prefix or graph.level.base == UPDATE_ATOMIC
    return (
        bool((places[graph.edges.source] < places[graph.edges.target]).all())
        and not len(stale_reads(graph, places)[0])
        and not len(overlapping_writes(graph, places)[0])
    )


class Solver:
    """A choice gets a variable only once some order has broken it, and a cycle is a clause."""

    def __init__(self, graph: Polygraph, deduction: Deduction, budget: Budget) -> None:
        self._graph, self._deduction, self._budget = graph, deduction, budget
        self._choices, self._is_deduced = Choices(budget), deduction.deduced()
        self._known_order = deduction.order()
        self._writer: list[int] = graph.facts.writer.tolist()
        # For each pair of writes, the literal that says that they came in this order.
        self._literals: dict[tuple[int, int], int] = {}
        # By variable, its value as a literal.
        self._values: dict[int, int] = {}
        self._clauses: list[_Clause] = []

    def solve(self) -> None:
        """Return if there is an order, and raise `Refuted` if not."""
        graph = self._graph
        while True:
            self._budget.look()
            edges = joined(graph.edges, chosen := self._chosen())
            if (places := graph.order(edges)) is None:
                self._learn(self._cycles(chosen))
            elif graph.level.base == PARALLEL:
                if not self._learn(self._unseen_ancestors(edges, places)):
                    return
            elif meets_level(graph, places):
                return
            else:
                self._open_choices(places)

    def _chosen(self) -> Edges:
        pairs = [
            pair if self._values[abs(literal)] == literal else pair[::-1]
            for pair, literal in self._literals.items()
        ]
        earlier, later = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return joined(self._graph.overwrites(earlier, later), self._graph.misses(earlier, later))

    def _cycles(self, chosen: Edges) -> Iterator[_Clause]:
        graph, route = self._graph, router(self._graph, self._graph.edges)

        def case(circle: Edges) -> Case:
            found: Case = ()
            for at, source in enumerate(circle.source):
                if source != circle.target[at - 1]:
                    found += route(circle.target[at - 1], source)
                found += links(graph, circle, [at])
            return found

        for numbers in circles(graph.edges, self._known_order, chosen):
            circle = chosen.where(numbers)
            orders = zip(circle.earlier.tolist(), circle.later.tolist(), strict=True)
            yield list(orders), partial(case, circle)

    def _offer(self, earlier: int, later: int) -> None:
        """Make it a choice, which starts out this way unless the two transactions have one."""
        if (later, earlier) not in self._literals:
            literal = self._choices.literal(self._writer[earlier], self._writer[later])
            self._literals[earlier, later] = literal
            self._values.setdefault(abs(literal), literal)

    def _open_choices(self, places: Numbers) -> None:
        graph, facts = self._graph, self._graph.facts
        reads, writes = stale_reads(graph, places)
        if (settled := facts.settled[reads]).any():
            graph.add(graph.missed(reads[settled], writes[settled]))
            self._known_order = self._deduction.order()
        stale = facts.source[reads[~settled]], writes[~settled]
        for earlier, later in (stale, overlapping_writes(graph, places)):
            for pair in zip(earlier.tolist(), later.tolist(), strict=True):
                self._offer(*pair)

    def _unseen_ancestors(self, edges: Edges, places: Numbers) -> Iterator[_Clause]:
        """Under parallel snapshots a transaction sees all that reach it, also by overwrites."""
        graph, facts = self._graph, self._graph.facts
        edges = joined(edges, graph.overwrites(*_successions(graph, places)))
        asked, route = read_questions(graph, places, 0), router(graph, edges)
        reads, writers = latest_reaching(
            edges, places, facts.writer, facts.write_key, asked, self._budget
        )
        writes = facts.write_of(writers, facts.read_key[reads])
        for read, write in zip(reads, writes, strict=True):
            case = (*route(facts.writer[write], facts.reader[read]), *missing(graph, read, write))
            assumed = (link.writes for link in case if link.first >= 0)
            yield [pair for pair in assumed if not self._is_deduced(pair)], partial(tuple, case)

    def _learn(self, clauses: Iterator[_Clause]) -> bool:
        """Whether there were any."""
        known = len(self._clauses)
        for orders, case in islice(clauses, _CASES_A_ROUND):
            self._budget.look()
            if not orders:
                self._deduction.refute([case()])
            for pair in orders:
                self._offer(*pair)
            self._clauses.append((orders, case))
            self._choices.exclude(self._of_writers(orders))
        self._choices.prefer(list(self._values.values()))
        if not self._choices.solve():
            kept = needed([self._of_writers(orders) for orders, _ in self._clauses], self._budget)
            self._deduction.refute(self._clauses[number][1]() for number in kept)
        self._values |= {abs(literal): literal for literal in self._choices.model()}
        return len(self._clauses) > known

    def _of_writers(self, orders: list[tuple[int, int]]) -> list[tuple[int, int]]:
        return [(self._writer[earlier], self._writer[later]) for earlier, later in orders]
