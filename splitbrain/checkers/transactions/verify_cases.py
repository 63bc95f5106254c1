"""Confirms a refutation: the level forbids each case's cycle, and the cases leave out no order.

Like the verifier of edges, it shares nothing with the search.
"""

from collections.abc import Sequence

from splitbrain.checkers.premise import hashable
from splitbrain.checkers.transactions import levels
from splitbrain.checkers.transactions.levels import Level
from splitbrain.checkers.transactions.verify import Claim, UnprovenEdge


def verify_cases(level: Level, cases: Sequence[Sequence[Claim]]) -> None:
    for case in cases:
        if not breaks(level, case):
            kinds = ", ".join(claim.kind for claim in case)
            raise UnprovenEdge(f"{level.name} does not forbid a cycle of {kinds}")
    if not _cover_every_order(cases):
        raise UnprovenEdge("the cases leave out an order of the writes")


def breaks(level: Level, cycle: Sequence[Claim]) -> bool:
    """Whether the level forbids a cycle of this shape."""
    kinds = [claim.kind for claim in cycle]
    if {*kinds} & {*("process", "realtime")[level.order :]}:
        return False
    misses = [at for at, kind in enumerate(kinds) if kind == "rw"]
    leading_in = {kinds[at - 1] for at in misses}
    direct = len(kinds) == 2 and leading_in.isdisjoint(("rw", "ww"))
    if not misses:
        return True
    match level.base:
        case levels.MONOTONIC:
            return direct and _seen_first(cycle[misses[0] - 1], cycle[misses[0]])
        case levels.ATOMIC:
            return direct
        case levels.UPDATE_ATOMIC:
            return len(kinds) == 2 and len(misses) == 1
        case levels.CAUSAL:
            return len(misses) == 1 and "ww" not in kinds
        case levels.PARALLEL:
            return len(misses) == 1
        case levels.PREFIX:
            return leading_in.isdisjoint(("rw", "ww"))
        case levels.SNAPSHOT:
            return "rw" not in leading_in
    return True


def _seen_first(sighting: Claim, miss: Claim) -> bool:
    """Whether a transaction had seen another by the time that it missed it."""
    seen, lists = sighting.kind != "wr", any(step[0] == "append" for step in miss.after.value)
    for f, key, value in hashable(miss.before.value):
        shown = (value or ()) if lists and f == "r" else (value,)
        seen = seen or (f == "r" and key == sighting.key and sighting.old in shown)
        missed = miss.new not in shown if lists else miss.old in shown
        if seen and f == "r" and key == miss.key and missed:
            return True
    return False


def _cover_every_order(cases: Sequence[Sequence[Claim]]) -> bool:
    pairs: dict[frozenset[int], int] = {}
    clauses = []
    for case in cases:
        assumed = [(claim.first.index, claim.after.index) for claim in case if claim.first]
        numbers = [pairs.setdefault(frozenset(pair), len(pairs) + 1) for pair in assumed]
        clauses.append([n if a < b else -n for n, (a, b) in zip(numbers, assumed, strict=True)])
    if [] in clauses:
        return True
    from pysat.solvers import Glucose4

    with Glucose4(bootstrap_with=clauses) as solver:
        return not solver.solve()
