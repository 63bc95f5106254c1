"""Finds a short cycle of each class that the graph holds.

Whether a model is broken is decided exactly, by strongly connected components. Only the choice
among examples, and the naming of further classes beside a worse one, rest on a bounded search.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from splitbrain.checkers.transactions.graph import ONWARD, PROCESS, REALTIME, RW, WR, WW, Graph
from splitbrain.checkers.transactions.search import Paths, first_reachable, nudged_order, on_cycles
from splitbrain.checkers.transactions.table import OK, Ints, Mask
from splitbrain.checkers.verdict import EXAMPLES

# How many edges to try closing into a cycle, and how many vertices each try may visit.
_TRIES, _VISITS = 48, 1500


class Edge(NamedTuple):
    source: int
    target: int
    kind: int
    key: int


Cycle = list[Edge]


def classify(cycle: Cycle) -> str:
    kinds = [edge.kind for edge in cycle]
    if kinds.count(RW) == 0:
        name = "G1c" if WR in kinds else "G0"
    elif kinds.count(RW) == 1:
        name = "G-single-item"
    else:
        name = "G2-item" if _has_adjacent_rw(cycle) else "G-nonadjacent-item"
    return name + ("-realtime" if REALTIME in kinds else "-process" if PROCESS in kinds else "")


def _has_adjacent_rw(cycle: Cycle) -> bool:
    return any(edge.kind == RW == cycle[at - 1].kind for at, edge in enumerate(cycle))


def find_cycles(graph: Graph) -> dict[str, list[Cycle]]:
    """The shortest few cycles found of each class, by the name of the class."""
    edges = graph.edges()
    if nudged_order(edges[0], edges[1], graph.deadlines()) is not None:
        return {}
    cyclic = on_cycles(graph.size, edges[0], edges[1])
    if not cyclic.any():
        return {}
    hunt = _Hunt(graph, *(column[cyclic] for column in edges))
    for order in (None, PROCESS, REALTIME):
        hunt.search(order)
    return {
        name: sorted(cycles.values(), key=len)[:EXAMPLES] for name, cycles in hunt.found.items()
    }


class _Hunt:
    def __init__(self, graph: Graph, sources: Ints, targets: Ints, kinds: Ints, keys: Ints) -> None:
        self.found: dict[str, dict[frozenset[int], Cycle]] = {}
        self._table, self._size = graph.transactions, graph.size
        self._sources, self._targets, self._kinds, self._keys = sources, targets, kinds, keys
        self._all = Paths(self._size, sources, targets)
        # For each class, the edges that lay on its cycles before the latest order was added.
        self._explained: dict[str, Mask] = {}

    def search(self, order: int | None) -> None:
        """Search the graph of dependencies, with the orders up to `order` added."""
        kinds = self._kinds
        if order is not None and not (kinds == order).any():
            return
        self._order = order
        self._orders = (kinds >= PROCESS) & (kinds <= (order or WR))
        usable = self._cyclic(self._orders | (kinds <= WR) | (kinds >= RW))
        no_rw = self._cyclic(usable & (kinds < RW))
        only_ww = self._cyclic(no_rw & (kinds != WR))
        self._hunt("G0", only_ww, only_ww & (kinds == WW))
        self._hunt("G1c", no_rw, no_rw & (kinds == WR))
        nonadjacent = self._hunt_nonadjacent(usable)
        self._hunt_single(nonadjacent)
        self._hunt_adjacent(usable)

    def _cyclic(self, mask: Mask) -> Mask:
        inside = mask.copy()
        inside[mask] = on_cycles(self._size, self._sources[mask], self._targets[mask])
        return inside

    def _anchors(self, name: str, candidates: Mask) -> list[int]:
        """Edges to start from, spread over the history. Those new at this order come first."""
        old = self._explained.get(name)
        self._explained[name] = candidates
        fresh = np.flatnonzero(candidates if old is None else candidates & ~old)
        if not len(fresh):
            return []
        return fresh[np.linspace(0, len(fresh) - 1, min(_TRIES, len(fresh)), dtype=int)].tolist()  # type: ignore[no-any-return]

    def _close(self, anchors: list[int], close: Callable[[int, float], list[int] | None]) -> bool:
        """Keep the cycles near some anchors. If none is near, the first anchor's must be far."""
        near = [walk for anchor in anchors if (walk := close(anchor, _VISITS)) is not None]
        far = close(anchors[0], inf) if anchors and not near else None
        for walk in near or ([far] if far else []):
            self._keep(walk)
        return bool(near or far)

    def _closer(self, mask: Mask) -> Callable[[int, float], list[int] | None]:
        chosen = np.flatnonzero(mask)
        paths = Paths(self._size, self._sources[chosen], self._targets[chosen])

        def close(anchor: int, limit: float) -> list[int] | None:
            path = paths.shortest(int(self._targets[anchor]), int(self._sources[anchor]), limit)
            return None if path is None else [anchor, *chosen[path].tolist()]

        return close

    def _hunt(self, name: str, mask: Mask, candidates: Mask) -> None:
        if anchors := self._anchors(name, candidates):
            self._close(anchors, self._closer(mask))

    def _hunt_nonadjacent(self, usable: Mask) -> Mask:
        """Search a doubled graph, where a vertex's twin means "arrived by an rw edge".

        No rw edge leaves a twin, so its cycles are just those with no two rw edges in a row.
        Return the edges that lie on one.
        """
        size, kinds = self._size, self._kinds
        plain, rw, onward = (
            np.flatnonzero(usable & test) for test in (kinds < RW, kinds == RW, kinds == ONWARD)
        )
        origin = np.concatenate((rw, plain, plain, onward))
        counts = (len(rw), len(plain), len(plain), len(onward))
        sources = (self._sources[origin] + np.repeat((0, 0, size, size), counts)).astype(np.int32)
        targets = (self._targets[origin] + np.repeat((size, 0, 0, size), counts)).astype(np.int32)
        cyclic = on_cycles(2 * size, sources, targets)
        origin, sources, targets = origin[cyclic], sources[cyclic], targets[cyclic]
        inside = np.zeros_like(usable)
        inside[origin] = True
        if anchors := self._anchors("nonadjacent", inside & (kinds == RW)):
            paths = Paths(2 * size, sources, targets)

            def close(anchor: int, limit: float) -> list[int] | None:
                start, goal = int(self._targets[anchor]) + size, int(self._sources[anchor])
                path = paths.shortest(start, goal, limit)
                return None if path is None else [anchor, *origin[path].tolist()]

            self._close(anchors, close)
        return inside

    def _hunt_single(self, nonadjacent: Mask) -> None:
        """An rw edge whose target reaches its source with no further rw edge."""
        suffix = {None: "", PROCESS: "-process", REALTIME: "-realtime"}[self._order]
        if any("G-single-item" + each in self.found for each in ("", suffix)):
            return
        candidates = np.flatnonzero(nonadjacent & (self._kinds == RW))
        if len(candidates):
            rest = nonadjacent & (self._kinds != RW)
            ends = self._targets[candidates], self._sources[candidates]
            hit = first_reachable(self._size, self._sources[rest], self._targets[rest], *ends)
            if hit >= 0:
                self._close([int(candidates[hit])], self._closer(rest))

    def _hunt_adjacent(self, usable: Mask) -> None:
        rw = usable & (self._kinds == RW)
        entered = np.zeros(self._size, dtype=np.bool_)
        entered[self._targets[rw | (usable & (self._kinds == ONWARD))]] = True
        anchors = self._anchors("G2-item", rw & entered[self._sources])
        if not anchors:
            return
        chosen = np.flatnonzero(usable)
        paths = Paths(self._size, self._sources[chosen], self._targets[chosen])
        leading_in = np.flatnonzero(usable & (self._kinds >= RW))
        entries = Paths(self._size, self._targets[leading_in], self._sources[leading_in])
        for anchor in anchors:
            middle, start = int(self._sources[anchor]), int(self._targets[anchor])
            for entry in leading_in[entries.leaving(middle)[:2]].tolist():
                goal = int(self._sources[entry])
                if (path := paths.shortest(start, goal, _VISITS // 2, middle.__ne__)) is not None:
                    self._keep([anchor, *chosen[path].tolist(), entry])
        if not self.found:
            self._close(anchors[:1], self._closer(usable))

    def _keep(self, walk: list[int]) -> None:
        cycle = self._shortened(_simple(list(self._between_transactions(walk))))
        cycle = [self._plainest(edge) for edge in cycle]
        members = frozenset(edge.source for edge in cycle)
        self.found.setdefault(classify(cycle), {}).setdefault(members, cycle)

    def _edge(self, number: int) -> Edge:
        columns = self._sources, self._targets, self._kinds, self._keys
        return Edge(*(int(column[number]) for column in columns))

    def _between_transactions(self, walk: list[int]) -> Iterator[Edge]:
        """The same walk with each passage through helpers made one edge."""
        edges, count = [self._edge(number) for number in walk], len(self._table)
        first = next(at for at, edge in enumerate(edges) if edge.source < count)
        for edge in edges[first:] + edges[:first]:
            if edge.source < count:
                opening = edge
            if edge.target < count:
                yield opening._replace(target=edge.target)

    def _plainest(self, edge: Edge) -> Edge:
        """Two transactions may be joined in several ways. The first kind proves the most."""
        usable = self._order or WR
        rivals = [self._edge(number) for number in islice(self._all.leaving(edge.source), 200)]
        rivals = [each for each in rivals if each.target == edge.target and each.kind <= usable]
        return min([edge, *rivals], key=lambda each: each.kind)

    def _shortened(self, cycle: Cycle) -> Cycle:
        """If a cycle needs an order anyway, jump ahead by it wherever that skips no rw edge."""
        order = next(
            (kind for kind in (REALTIME, PROCESS) if any(e.kind == kind for e in cycle)), None
        )
        if len(cycle) < 3 or order is None:
            return cycle
        first = max(range(len(cycle)), key=lambda at: {RW: 3, WR: 2, WW: 1}.get(cycle[at].kind, 0))
        cycle = cycle[first:] + cycle[:first]
        short, at = cycle[:1], 1
        while at < len(cycle):
            source, furthest = cycle[at].source, at
            for ahead in range(at, len(cycle)):
                if cycle[ahead].kind == RW:
                    break
                if self._precedes(source, cycle[ahead].target, order):
                    furthest = ahead
            short.append(
                Edge(source, cycle[furthest].target, order, -1) if furthest > at else cycle[at]
            )
            at = furthest + 1
        return short

    def _precedes(self, one: int, other: int, order: int) -> bool:
        table = self._table
        related = order == REALTIME or 0 <= table.process[one] == table.process[other]
        return related and table.outcome[one] == OK and table.completed[one] < table.invoked[other]


def _simple(walk: Cycle) -> Cycle:
    """Cut a closed walk down to a cycle. If no two rw edges were adjacent, that stays so."""
    seen: dict[int, int] = {}
    for at, edge in enumerate(walk):
        if edge.source in seen:
            inner = walk[seen[edge.source] : at]
            outer = walk[: seen[edge.source]] + walk[at:]
            return _simple(outer if _has_adjacent_rw(inner) else inner)
        seen[edge.source] = at
    return walk
