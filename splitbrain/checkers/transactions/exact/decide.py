"""Tries the quick ways to a verdict on one level, and then the complete one."""

import contextlib
from dataclasses import dataclass

from splitbrain.checkers.linearizable.budget import Budget, OverBudget
from splitbrain.checkers.transactions.exact.cases import Case, Refuted, members
from splitbrain.checkers.transactions.exact.deduce import Deduction
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.exact.polygraph import Polygraph
from splitbrain.checkers.transactions.exact.schedule import Scheduler
from splitbrain.checkers.transactions.exact.solve import Solver, meets_level
from splitbrain.checkers.transactions.levels import (
    CAUSAL,
    LEVELS,
    PARALLEL,
    REAL_TIME,
    SERIALIZABLE,
    SESSIONS,
    SNAPSHOT,
    UNORDERED,
    UPDATE_ATOMIC,
    Level,
)
from splitbrain.checkers.transactions.models import at_or_below

# A refutation among more transactions than this is not cut down one by one.
_MOST_TO_SHRINK = 40


@dataclass(frozen=True)
class Refutation:
    """The cases refute `level`, the weakest that they can. The same transactions break `broken`."""

    level: Level
    cases: list[Case]
    broken: tuple[Level, ...]


def decide(facts: Facts, level: Level, budget: Budget) -> Refutation | None:
    """None means that the history meets the level. It raises `OverBudget` rather than guess."""
    try:
        if level.is_weak:
            _search(facts, level, budget)
        elif not (
            any(_scheduled(facts, each, level, budget) for each in _attempts(level))
            or _met_in_sessions(facts, level, budget)
        ):
            _search(facts, level, budget, schedule=True)
    except Refuted as refuted:
        return _plainest(facts, Refutation(level, refuted.cases, (level,)), budget)
    return None


def weak_part(level: Level) -> Level:
    """The strongest of the weak levels that it includes."""
    return [each for each in at_or_below(level) if each.is_weak][-1]


def _attempts(level: Level) -> list[Level]:
    """To meet a stronger level proves the weaker, and its order is often the easier to find."""
    bases = dict.fromkeys((SERIALIZABLE, SNAPSHOT, level.base))
    attempts = (Level(level.order, base) for base in bases if base != PARALLEL)
    return [each for each in attempts if level in at_or_below(each)]


def _scheduled(facts: Facts, attempt: Level, level: Level, budget: Budget) -> bool:
    graph = Polygraph(facts, attempt)
    if attempt.base == UPDATE_ATOMIC:
        Deduction(graph, budget).from_sightings()
    return _follow_schedule(graph, level, budget, by_the_clock=True)


def _met_in_sessions(facts: Facts, level: Level, budget: Budget) -> bool:
    """Where the lines' order says little, the order within each process still guides deduction."""
    if level.order != UNORDERED:
        return False
    graph = Polygraph(facts, Level(SESSIONS, level.base))
    deduction = Deduction(graph, budget)
    try:
        if level.base == UPDATE_ATOMIC:
            deduction.from_sightings()
        deduction.from_paths()
        if level.base == PARALLEL:
            Solver(graph, deduction, budget).solve()
    except Refuted:
        return False
    return level.base == PARALLEL or _follow_schedule(graph, level, budget, by_the_clock=False)


def _follow_schedule(graph: Polygraph, level: Level, budget: Budget, *, by_the_clock: bool) -> bool:
    proposal = Scheduler(graph, budget, by_the_clock=by_the_clock).propose()
    if proposal.core is not None and len(proposal.core) < len(graph.facts):
        _search(graph.facts.among(proposal.core), level, budget)
    graph.hints = proposal.hints
    return (
        proposal.complete and (places := graph.order()) is not None and meets_level(graph, places)
    )


def _search(facts: Facts, level: Level, budget: Budget, *, schedule: bool = False) -> None:
    """Return if there is an order, and raise `Refuted` if not."""
    graph = Polygraph(facts, level)
    deduction = Deduction(graph, budget)
    if level.base == CAUSAL:
        deduction.from_causality()
    elif level.is_weak or level.base == UPDATE_ATOMIC:
        deduction.from_sightings()
    if level.is_weak:
        return
    deduction.from_paths()
    schedule = schedule and level.base != PARALLEL
    if schedule and _follow_schedule(graph, level, budget, by_the_clock=level.order == REAL_TIME):
        return
    Solver(graph, deduction, budget).solve()


def _cases(facts: Facts, level: Level, budget: Budget) -> list[Case] | None:
    try:
        _search(facts, level, budget)
    except Refuted as refuted:
        return refuted.cases
    return None


def _plainest(facts: Facts, best: Refutation, budget: Budget) -> Refutation:
    """Among few transactions, and of the weakest level. The verdict stands if the time runs out."""
    asked = best.level
    with contextlib.suppress(OverBudget):
        facts = facts.among(members(best.cases))
        for level in (each for each in LEVELS if each.order <= asked.order):
            if any(each in at_or_below(level) for each in best.broken):
                continue
            if cases := _cases(facts, level, budget):
                plainer = best.level == asked and level in at_or_below(asked)
                chosen = (level, cases) if plainer else (best.level, best.cases)
                best = Refutation(*chosen, (*best.broken, level))
        rows = members(best.cases)
        for row in rows if len(rows) <= _MOST_TO_SHRINK else ():
            rest = [each for each in members(best.cases) if each != row]
            if row in members(best.cases) and (
                cases := _cases(facts.among(rest), best.level, budget)
            ):
                return _plainest(facts, Refutation(best.level, cases, best.broken), budget)
    return best
