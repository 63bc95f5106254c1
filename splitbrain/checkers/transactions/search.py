"""Graph algorithms on arrays of edges. They know nothing of anomalies."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from splitbrain.checkers.transactions.arrays import Numbers, lists_by, ranks
from splitbrain.checkers.transactions.table import Ints, Mask

# Below this many edges, importing SciPy takes longer than doing without.
_SCIPY_EDGES = 30_000
_BITS_AT_ONCE = 8192
# How long a chain of vertices may be pulled ahead of its hints, a round of NumPy for each.
_NUDGES = 100


def nudged_order(sources: Any, targets: Any, hints: Numbers) -> Numbers | None:
    """Labels that grow along every edge, if the hints nearly do. None does not prove a cycle."""
    labels = hints << 8
    wrong = np.flatnonzero(labels[sources] >= labels[targets])
    for _ in range(min(_NUDGES, len(hints) + 1)):
        if not len(wrong):
            return labels
        np.minimum.at(labels, sources[wrong], labels[targets[wrong]] - 1)
        moved = np.zeros(len(hints), dtype=np.bool_)
        moved[sources[wrong]] = True
        wrong = np.flatnonzero(moved.take(targets))
        wrong = wrong[labels[sources[wrong]] >= labels[targets[wrong]]]
    return None


def order_near(sources: Any, targets: Any, hints: Numbers) -> Numbers | None:
    """Each vertex's place in a topological order, or None if there is a cycle.

    A vertex comes where its hint puts it, unless it is needed sooner.
    """
    if len(sources) > 20 * _NUDGES and (near := nudged_order(sources, targets, hints)) is not None:
        return ranks(near)
    by_hint = np.argsort(hints[sources], kind="stable")
    earlier = lists_by(len(hints), targets[by_hint], sources[by_hint])
    unseen, entered = -1, -2
    places, count = [unseen] * len(hints), 0
    for root in np.argsort(hints, kind="stable").tolist():
        if places[root] != unseen:
            continue
        places[root], trail = entered, [(root, iter(earlier[root]))]
        while trail:
            for other in trail[-1][1]:
                if places[other] == entered:
                    return None
                if places[other] == unseen:
                    places[other] = entered
                    trail.append((other, iter(earlier[other])))
                    break
            else:
                places[trail.pop()[0]] = count
                count += 1
    return np.array(places, dtype=np.int64)


def components(size: int, sources: Ints, targets: Ints) -> Ints:
    """Label strongly connected components."""
    if len(sources) < _SCIPY_EDGES:
        return _tarjan(size, sources, targets)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    matrix = csr_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))
    labels: Ints = connected_components(matrix, connection="strong")[1]
    return labels


def on_cycles(size: int, sources: Any, targets: Any) -> Mask:
    """Which edges lie on some cycle."""
    if not len(sources):
        return np.zeros(0, dtype=np.bool_)
    if len(sources) * 4 < size:
        vertices, dense = np.unique(np.concatenate((sources, targets)), return_inverse=True)
        size, (sources, targets) = len(vertices), dense.astype(np.int32).reshape(2, -1)
    labels = components(size, sources, targets)
    inside: Mask = labels[sources] == labels[targets]
    return inside


def _successors(size: int, sources: Ints, targets: Ints) -> list[list[int]]:
    successors: list[list[int]] = [[] for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        successors[source].append(target)
    return successors


def _tarjan(size: int, sources: Ints, targets: Ints) -> Ints:
    successors = _successors(size, sources, targets)
    low, labels = [0] * size, [-1] * size
    stack: list[int] = []
    for root in range(size):
        if low[root]:
            continue
        stack.append(root)
        low[root] = len(stack)
        trail = [(root, len(stack), iter(successors[root]))]
        while trail:
            vertex, depth, rest = trail[-1]
            for other in rest:
                if not low[other]:
                    stack.append(other)
                    low[other] = len(stack)
                    trail.append((other, len(stack), iter(successors[other])))
                    break
                if labels[other] < 0 and low[other] < low[vertex]:
                    low[vertex] = low[other]
            else:
                trail.pop()
                if low[vertex] == depth:
                    while len(stack) >= depth:
                        labels[stack.pop()] = vertex
                elif low[vertex] < low[trail[-1][0]]:
                    low[trail[-1][0]] = low[vertex]
    return np.array(labels, dtype=np.int32)


class Paths:
    """Shortest paths by breadth-first search, which stops as soon as it arrives."""

    def __init__(self, size: int, sources: Any, targets: Any) -> None:
        self._order = np.argsort(sources, kind="stable")
        self._targets = targets[self._order]
        self._starts = np.concatenate(([0], np.cumsum(np.bincount(sources, minlength=size))))

    def leaving(self, vertex: int) -> list[int]:
        return self._order[self._starts[vertex] : self._starts[vertex + 1]].tolist()  # type: ignore[no-any-return]

    def shortest(
        self,
        start: int,
        goal: int,
        limit: float,
        allowed: Callable[[int], bool] | None = None,
    ) -> list[int] | None:
        """The edges of a path, or None if there is none among the first `limit` vertices."""
        starts, targets = self._starts, self._targets
        came_by: dict[int, tuple[int, int]] = {start: (-1, -1)}
        frontier = deque([start])
        while frontier and goal not in came_by and len(came_by) < limit:
            vertex = frontier.popleft()
            first = int(starts[vertex])
            for slot, other in enumerate(targets[first : starts[vertex + 1]].tolist(), first):
                if other not in came_by and (allowed is None or allowed(other)):
                    came_by[other] = (vertex, slot)
                    frontier.append(other)
        if goal not in came_by:
            return None
        path = []
        while goal != start:
            goal, slot = came_by[goal]
            path.append(int(self._order[slot]))
        return path[::-1]


def first_reachable(size: int, sources: Ints, targets: Ints, starts: Ints, goals: Ints) -> int:
    """The number of some pair whose start reaches its goal, or -1. Exact, by sets of bits."""
    labels = np.unique(components(size, sources, targets), return_inverse=True)[1].astype(np.int32)
    count = int(labels.max()) + 1
    crossing = labels[sources] != labels[targets]
    successors = _successors(count, labels[sources][crossing], labels[targets][crossing])
    waiting = np.bincount(labels[targets][crossing], minlength=count).tolist()
    order = [vertex for vertex in range(count) if not waiting[vertex]]
    for vertex in order:
        for other in successors[vertex]:
            waiting[other] -= 1
            if not waiting[other]:
                order.append(other)
    rank = np.empty(count, dtype=np.int64)
    rank[order] = np.arange(count)
    start_ranks, goal_ranks = rank[labels[starts]], rank[labels[goals]]
    possible = np.flatnonzero(start_ranks <= goal_ranks)
    possible = possible[np.argsort(start_ranks[possible])]
    for first in range(0, len(possible), _BITS_AT_ONCE):
        batch = possible[first : first + _BITS_AT_ONCE]
        reached: dict[int, int] = {}
        wanted: dict[int, int] = {}
        for bit, pair in enumerate(batch.tolist()):
            for table, ends in ((reached, starts), (wanted, goals)):
                vertex = int(labels[ends[pair]])
                table[vertex] = table.get(vertex, 0) | 1 << bit
        for vertex in order[start_ranks[batch].min() : goal_ranks[batch].max() + 1]:
            if bits := reached.pop(vertex, 0):
                if hit := bits & wanted.get(vertex, 0):
                    return int(batch[hit.bit_length() - 1])
                for other in successors[vertex]:
                    reached[other] = reached.get(other, 0) | bits
    return -1
