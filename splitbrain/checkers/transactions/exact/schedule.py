"""Proposes an order by running the transactions again, each as late as the history allows.

A read is a hold on its key: from its source's commit until the reader runs, nobody else may write
there. Snapshot isolation adds a hold from a writer's beginning to its commit. When vertices wait
for one another in a knot, that teaches which of those already placed should have waited, and the
schedule is undone back to the last of them. So mistakes stay near where they were made, and time
and memory are about linear. Nothing here is trusted: others test the order, or refute the core.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splitbrain.checkers.linearizable.budget import Budget
from splitbrain.checkers.transactions.arrays import Numbers, lists_by
from splitbrain.checkers.transactions.exact.polygraph import Polygraph
from splitbrain.checkers.transactions.levels import REAL_TIME, SNAPSHOT, UPDATE_ATOMIC

# The effort that one dead end may take, and what all may take for each vertex of progress. It
# counts vertices undone or met in a knot, and lessons looked up. Beyond it, deduction is quicker.
_PATIENCE, _PATIENCE_A_VERTEX = 50_000, 100


@dataclass(eq=False, slots=True)
class _Lesson:
    """What a knot taught, and all that this rests on."""

    vertices: list[int]
    lessons: list["_Lesson"]
    # The vertices that were taken to follow whatever had ended before they began.
    punctual: frozenset[int]


# A vertex waits for any one of the first, as long as all of the second are placed.
_Wait = tuple[Sequence[int], Sequence[int], _Lesson | None]
_BY_THE_CLOCK = _Lesson([], [], frozenset())


class Proposal(NamedTuple):
    """Hints for every vertex, which may be a whole order, and rows that seem to have none."""

    hints: Numbers
    complete: bool
    core: Numbers | None


class Scheduler:
    """It keeps to real time even where the level need not, until that proves impossible."""

    def __init__(self, graph: Polygraph, budget: Budget, *, by_the_clock: bool = True) -> None:
        self._graph, self._budget = graph, budget
        facts, size, edges = graph.facts, graph.own_vertices, graph.edges
        own = (edges.source < size) & (edges.target < size)
        self._earlier = lists_by(size, edges.target[own], edges.source[own])
        self._began = [-1] * graph.shift + facts.invoked.tolist() if by_the_clock else [-1] * size
        self._ended = facts.ended.tolist()
        commits = facts.ended if by_the_clock else graph.hints[: len(facts)]
        self._due: list[int] = np.argsort(commits, kind="stable").tolist()
        self._make_holds()
        self._placed = [False] * size
        # Each placed vertex, and how many of `_due` were behind us by then.
        self._trail: list[int] = []
        self._turns: list[int] = []
        self._turn = 0
        self._learnt: dict[int, list[_Wait]] = {}
        self._unpunctual: set[int] = set()
        # The lessons since the schedule last got further than ever.
        self._recent: list[_Lesson] = []
        self._effort = 0

    def _make_holds(self) -> None:
        graph, facts = self._graph, self._graph.facts
        size, shift = graph.own_vertices, graph.shift
        keys, locks = np.unique(facts.write_key, return_inverse=True)
        takers, opener, closer = facts.writer, facts.source_writer, facts.reader + shift
        held = locks[facts.key_span[0]]
        self._written: list[set[int]] | None = None
        if graph.level.base == UPDATE_ATOMIC:
            self._written = [set(each) for each in lists_by(size, takers, locks)]
            updates = facts.writes_by_writer.count(closer) > 0
            opener, closer, held = opener[updates], closer[updates], held[updates]
        if graph.level.base == SNAPSHOT:
            opener, closer = np.append(opener, takers + shift), np.append(closer, takers)
            held = np.append(held, locks + len(keys))
            takers, locks = np.append(takers, takers + shift), np.append(locks, locks + len(keys))
        holds = np.arange(len(held))
        open_holds = np.empty(2 * len(keys), dtype=object)
        open_holds[:] = list(map(set, lists_by(2 * len(keys), held[opener < 0], holds[opener < 0])))
        self._opener, self._closer = opener.tolist(), closer.tolist()
        self._lock: list[set[int]] = open_holds[held].tolist()
        self._takes = lists_by(size, takers, open_holds[locks])
        self._opens = lists_by(size, opener[opener >= 0], holds[opener >= 0])
        self._closes = lists_by(size, closer, holds)

    def propose(self) -> Proposal:
        placed, due, wait_of, place = self._placed, self._due, self._wait_of, self._place
        furthest = knots = effort_then = 0
        self._budget.look()
        while self._turn < len(due):
            if placed[vertex := due[self._turn]]:
                self._turn += 1
                continue
            waiting: dict[int, None] = {}
            while True:
                if (wait := wait_of(vertex)) is None:
                    place(vertex)
                    if not waiting:
                        break
                    vertex = waiting.popitem()[0]
                    continue
                waiting[vertex] = None
                if (vertex := wait[0][0]) in waiting:
                    knots += 1
                    if not knots % 256:
                        self._budget.look()
                    if len(self._trail) > furthest:
                        furthest, effort_then, self._recent = len(self._trail), self._effort, []
                    if (lesson := self._untie(vertex)) is not None:
                        return Proposal(self._hints(), False, self._core([lesson]))
                    if self._effort > _PATIENCE + min(effort_then, _PATIENCE_A_VERTEX * furthest):
                        return Proposal(self._hints(), False, self._core(self._recent))
                    break
        return Proposal(self._hints(), True, None)

    def _wait_of(self, vertex: int) -> _Wait | None:
        placed = self._placed
        for other in self._earlier[vertex]:
            if not placed[other]:
                return (other,), (), None
        if self._ended[due := self._due[self._turn]] < self._began[vertex]:
            return (due,), (), _BY_THE_CLOCK
        for wait in self._learnt.get(vertex, ()):
            any_of, given, lesson = wait
            self._effort += 1
            if any(map(placed.__getitem__, any_of)) or not all(map(placed.__getitem__, given)):
                continue
            if lesson and lesson.punctual.isdisjoint(self._unpunctual):
                return wait
        written = self._written
        for holds in self._takes[vertex]:
            for hold in holds:
                other = self._closer[hold]
                if other != vertex and not (written and written[other].isdisjoint(written[vertex])):
                    return (other,), (self._opener[hold],) * (self._opener[hold] >= 0), None
        return None

    def _place(self, vertex: int) -> None:
        lock = self._lock
        for hold in self._closes[vertex]:
            lock[hold].remove(hold)
        for hold in self._opens[vertex]:
            lock[hold].add(hold)
        self._placed[vertex] = True
        self._trail.append(vertex)
        self._turns.append(self._turn)

    def _undo_one_of(self, vertices: set[int]) -> None:
        lock, vertex = self._lock, -1
        while vertex not in vertices:
            vertex, self._turn = self._trail.pop(), self._turns.pop()
            self._placed[vertex] = False
            for hold in self._opens[vertex]:
                lock[hold].remove(hold)
            for hold in self._closes[vertex]:
                lock[hold].add(hold)
            self._effort += 1

    def _untie(self, start: int) -> _Lesson | None:
        """Make progress from a circle of waits, or return the lesson that there can be none."""
        knot: dict[int, _Wait] = {}
        ahead = [start]
        while ahead:
            if (vertex := ahead.pop()) not in knot:
                self._effort += 1
                if (wait := self._wait_of(vertex)) is None:
                    self._place(vertex)
                    return None
                knot[vertex] = wait
                ahead += wait[0]
        given = {other for wait in knot.values() for other in wait[1]}
        lessons = [wait[2] for wait in knot.values() if wait[2]]
        punctual: frozenset[int] = frozenset()
        if self._graph.level.order != REAL_TIME:
            punctual = frozenset(each for each in knot if knot[each][2] is _BY_THE_CLOCK)
            punctual = punctual.union(*(each.punctual for each in lessons))
        lesson = _Lesson([*knot, *given], lessons, punctual)
        self._recent.append(lesson)
        if given:
            # The first of the knot to run must be one whose wait has a condition.
            any_of = [vertex for vertex, wait in knot.items() if wait[1]]
            for vertex in given:
                self._learnt.setdefault(vertex, []).append((any_of, [*given - {vertex}], lesson))
            self._undo_one_of(given)
            return None
        for vertex in punctual:
            self._began[vertex] = -1
        self._unpunctual |= punctual
        return None if punctual else lesson

    def _hints(self) -> Numbers:
        hints = self._graph.hints[: len(self._placed)] + len(self._trail)
        hints[self._trail] = np.arange(len(self._trail))
        return self._graph.with_helpers(hints)

    def _core(self, lessons: list[_Lesson]) -> Numbers:
        seen = set(lessons)
        for lesson in lessons:
            lessons += (new := [each for each in dict.fromkeys(lesson.lessons) if each not in seen])
            seen.update(new)
        rows = self._graph.facts.rows
        vertices = np.array([vertex for lesson in lessons for vertex in lesson.vertices], int)
        return np.unique(rows[vertices % len(rows)])
