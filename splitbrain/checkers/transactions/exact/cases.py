"""A refutation is a list of cases. Each assumes some orders of writes, and shows a cycle."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from splitbrain.checkers.linearizable.budget import Budget
from splitbrain.checkers.transactions.exact.polygraph import Edges, Polygraph
from splitbrain.checkers.transactions.graph import PROCESS, REALTIME
from splitbrain.checkers.transactions.search import Paths, on_cycles

_CONFLICTS_AT_ONCE = 2000
_MOST_TO_MINIMISE = 200


class Link(NamedTuple):
    """An edge between rows of the table. It assumes that `first` wrote before `target`, unless -1.

    `writes` are those two writes, in the facts that were searched.
    """

    source: int
    target: int
    kind: int
    key: int
    first: int = -1
    writes: tuple[int, int] = (-1, -1)


Case = tuple[Link, ...]


class Refuted(Exception):
    """No order meets the level, as every order falls under one of the cases."""

    def __init__(self, cases: list[Case]) -> None:
        self.cases = cases


def assumptions(case: Iterable[Link]) -> list[tuple[int, int]]:
    return list(dict.fromkeys((link.first, link.target) for link in case if link.first >= 0))


def members(cases: Iterable[Case]) -> list[int]:
    rows = {
        row for case in cases for link in case for row in (link.source, link.target, link.first)
    }
    return sorted(rows - {-1})


def links(graph: Polygraph, edges: Edges, walk: Sequence[int]) -> Case:
    """A walk as edges between transactions. A passage through helpers or along a process is one."""
    facts, found = graph.facts, list[Link]()
    steps = list(zip(*(column.tolist() for column in edges.where(list(walk))), strict=True))
    start = next(at for at, step in enumerate(steps) if step[0] < graph.own_vertices)
    for step in steps[start:] + steps[:start]:
        if step[0] < graph.own_vertices:
            opening, _, kind, key, earlier, later = step
        if step[1] >= graph.own_vertices or (step[1] - opening) % len(facts) == 0:
            continue
        source, target = facts.rows[[opening % len(facts), step[1] % len(facts)]].tolist()
        if found and found[-1].kind == kind and kind in (PROCESS, REALTIME):
            source = found.pop().source
        first = int(facts.rows[facts.writer[earlier]]) if earlier >= 0 else -1
        found.append(Link(source, target, kind, key, first, (earlier, later)))
    return tuple(found)


def cycles(graph: Polygraph, edges: Edges, newest: int, most: int) -> Iterator[Case]:
    """Short cycles through edges from number `newest` on, none of which an earlier cycle used."""
    edges_on = np.flatnonzero(on_cycles(graph.size, edges.source, edges.target))
    tangle, used = edges.where(edges_on), set[int]()
    paths = Paths(graph.size, tangle.source, tangle.target)
    anchors = np.flatnonzero(edges_on >= newest)
    # An edge that runs against the last order closes a cycle nearby.
    against = graph.hints[tangle.source[anchors]] > graph.hints[tangle.target[anchors]]
    for anchor in anchors[np.argsort(~against, kind="stable")].tolist():
        if anchor not in used and most > 0:
            path = paths.shortest(int(tangle.target[anchor]), int(tangle.source[anchor]), inf)
            assert path is not None
            used.update(path)
            most -= 1
            yield links(graph, tangle, [anchor, *path])


class Choices:
    """A SAT solver with a variable for each pair of transactions: which of them wrote first."""

    def __init__(self, budget: Budget) -> None:
        from pysat.solvers import Cadical153

        self._solver, self._budget = Cadical153(), budget
        self._variables: dict[object, int] = {}

    def literal(self, first: int, second: int) -> int:
        pair = min(first, second), max(first, second)
        number = self._variables.setdefault(pair, len(self._variables) + 1)
        return number if first < second else -number

    def switch(self) -> int:
        return self._variables.setdefault(object(), len(self._variables) + 1)

    def exclude(self, orders: Iterable[tuple[int, int]], *switches: int) -> None:
        literals = [*(self.literal(*pair) for pair in orders), *switches]
        self._solver.add_clause([-each for each in literals])

    def prefer(self, literals: list[int]) -> None:
        self._solver.set_phases(literals)

    def solve(self, switches: Sequence[int] = ()) -> bool:
        while True:
            self._solver.conf_budget(_CONFLICTS_AT_ONCE)
            if (answer := self._solver.solve_limited(switches)) is not None:
                return bool(answer)
            self._budget.look()

    def model(self) -> Any:
        return self._solver.get_model()

    def blamed(self) -> list[int]:
        return sorted(self._solver.get_core())


def needed(assumed: Sequence[list[tuple[int, int]]], budget: Budget) -> list[int]:
    """The numbers of few cases that together still cover every order."""
    for number, orders in enumerate(assumed):
        if not orders:
            return [number]
    choices = Choices(budget)
    numbers = {choices.switch(): number for number in range(len(assumed))}
    for switch, number in numbers.items():
        choices.exclude(assumed[number], switch)
    if choices.solve(list(numbers)):
        raise AssertionError("the cases leave out an order")
    kept = choices.blamed()
    for switch in kept[::-1] if len(kept) <= _MOST_TO_MINIMISE else ():
        if switch in kept and not choices.solve([each for each in kept if each != switch]):
            kept = choices.blamed()
    return [numbers[switch] for switch in kept]
