"""Finds cycles that take few of the chosen edges, since those make the strongest clauses."""

from collections.abc import Iterator

import numpy as np

from splitbrain.checkers.transactions.arrays import Numbers
from splitbrain.checkers.transactions.exact.polygraph import Edges, joined
from splitbrain.checkers.transactions.search import on_cycles


def circles(known: Edges, places: Numbers, chosen: Edges) -> Iterator[list[int]]:
    """Chosen edges, each of which reaches the next by known ones. `places` orders the known."""
    both = joined(known, chosen)
    cyclic = on_cycles(len(places), both.source, both.target)
    numbers = np.flatnonzero(cyclic[len(known.source) :])
    known = known.where(cyclic[: len(known.source)])
    known = known.where(np.argsort(-places[known.source]))
    sources, targets = chosen.source[numbers].tolist(), chosen.target[numbers].tolist()
    steps = list(zip(known.source.tolist(), known.target.tolist(), strict=True))
    following = _reached(len(places), steps, sources, targets)
    preceding = _reached(len(places), [step[::-1] for step in reversed(steps)], targets, sources)
    # A choice brings several edges, and one cycle through any of them is enough for a round.
    choices = list(zip(chosen.earlier[numbers], chosen.later[numbers], strict=True))
    spent, found = set[tuple[int, int]](), False
    for longest in (2, 3, len(numbers)):
        if found and longest > 3:
            return
        for start, choice in enumerate(choices):
            if choice in spent:
                continue
            if circle := _shortest(following, start, preceding[start], longest):
                spent.update(choices[bit] for bit in circle)
                found = True
                yield numbers[circle].tolist()


def _reached(
    size: int, steps: list[tuple[int, int]], ends: list[int], starts: list[int]
) -> list[int]:
    """For each start, the ends that it reaches, as bits. Later steps come first."""
    reached = [0] * size
    for bit, end in enumerate(ends):
        reached[end] |= 1 << bit
    for source, target in steps:
        reached[source] |= reached[target]
    return [reached[start] for start in starts]


def _shortest(following: list[int], start: int, closing: int, longest: int) -> list[int]:
    """A way from `start` to one of `closing`."""
    if closing >> start & 1:
        return [start]
    came_from, frontier, seen = {start: -1}, [start], 1 << start
    for length in range(2, longest + 1):
        for bit in frontier:
            if last := following[bit] & closing:
                circle = [last.bit_length() - 1, bit]
                while circle[-1] != start:
                    circle.append(came_from[circle[-1]])
                return circle[::-1]
        behind, frontier = frontier, []
        for bit in behind if length < longest else ():
            new = following[bit] & ~seen
            seen |= new
            while new:
                frontier.append(other := new.bit_length() - 1)
                came_from[other] = bit
                new ^= 1 << other
        if not frontier:
            break
    return []
