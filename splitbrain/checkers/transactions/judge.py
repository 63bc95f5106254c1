"""Gathers what the scans, the cycles and the exact search find into a verdict on models."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from splitbrain.checkers.anomaly_names import MAY_HIDE, is_waived, waives
from splitbrain.checkers.linearizable.budget import Budget, OverBudget
from splitbrain.checkers.premise import UNINVOKED
from splitbrain.checkers.transactions import models as known
from splitbrain.checkers.transactions.cycles import find_cycles
from splitbrain.checkers.transactions.exact.decide import Refutation, decide, weak_part
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.explain import Evidence, Explainer
from splitbrain.checkers.transactions.findings import Findings
from splitbrain.checkers.transactions.graph import RW, WR, Graph
from splitbrain.checkers.transactions.levels import ANOMALY_SUFFIXES, LEVELS, Level
from splitbrain.checkers.transactions.patterns import NAMES, class_of
from splitbrain.checkers.transactions.table import OK, Mask, Transactions, ints
from splitbrain.checkers.transactions.terms import Terms
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each

# How many waived violations of one level are set aside, one by one, to look behind them.
_MOST_SET_ASIDE = 25


class _Found(NamedTuple):
    anomaly: Anomaly
    refutes: frozenset[str]


class Judge:
    def __init__(
        self,
        table: Transactions,
        findings: Findings,
        evidence: Evidence,
        models: Sequence[str],
        terms: Terms,
    ) -> None:
        self._table, self._findings, self._models, self._terms = table, findings, models, terms
        self._asked, self._forbidden = {*map(known.canonical, models)}, known.forbidden_by(models)
        self._explainer = Explainer(table, evidence)
        self._found: list[_Found] = []
        self._doubts: list[str] = []
        self._partial = list(known.gaps(models))
        for name, describe in findings.examples:
            if name != known.MISSED_OWN_WRITE or "internal" not in self._forbidden:
                self._found.append(_Found(describe(), known.refuted_by([name])))
        # The reads behind a waived anomaly are left out, lest it come back under another name.
        self.excused = {
            name
            for name in findings.counts
            if name in self._forbidden
            and waives(terms.allow, "internal" if name == known.MISSED_OWN_WRITE else name)
        }

    @property
    def violations(self) -> list[Anomaly]:
        """Also those that are waived."""
        return [each.anomaly for each in self._found if each.refutes & self._asked]

    @property
    def convicted(self) -> bool:
        return not all(is_waived(each, self._terms.allow) for each in self.violations)

    def add_cycles(self, graph: Graph, committed: Mask, assuming: str | None = None) -> bool:
        """Whether it has any. Those that rest on `assuming` a model count only against it."""
        if "G0-process" in self._forbidden:
            graph.add_process_order(committed)
        if "G0-realtime" in self._forbidden:
            graph.add_realtime_order(committed)
        cycles = find_cycles(graph)
        for name, examples in cycles.items():
            for cycle in examples:
                anomaly, levels = self._explainer.cycle(name, cycle)
                self.add(anomaly, assuming, levels if name in self._forbidden else ())
        return bool(cycles)

    def add(self, anomaly: Anomaly, assuming: str | None, levels: Iterable[Level] = ()) -> None:
        refutes = known.refuted_by([anomaly.type, *levels])
        if assuming is not None:
            refutes = frozenset(model for model in refutes if known.implies([model], assuming))
            if not refutes & self._asked:
                return
        self._keep(anomaly, refutes)

    def _keep(self, anomaly: Anomaly, refutes: frozenset[str]) -> None:
        """The same cycle may be found again, and then prove more than it did."""
        for at, (other, refuted) in enumerate(self._found):
            if other == anomaly:
                self._found[at] = _Found(anomaly, refutes | refuted)
                return
        self._found.append(_Found(anomaly, refutes))

    def search(self, facts_without: Callable[[Collection[str]], Facts]) -> bool:
        """Whether every level that the models include is proved. It takes the excused names."""
        levels = known.levels_of(self._models)
        if not levels:
            return True
        if not self._terms.exact:
            self._partial.append(
                "with exact=false only what can be inferred was checked, so a violation that"
                " depends on the order of writes may be missed"
            )
            return False
        facts, proved = facts_without({*self.excused, known.MISSED_OWN_WRITE}), True
        budget = Budget(self._terms.seconds, self._terms.megabytes)
        pending = [each for each in LEVELS if each in self._forbidden]
        while pending and not self.convicted:
            level = known.strongest(pending)[-1]
            try:
                met = self._try(facts, level, budget)
            except OverBudget as reason:
                self._give_up(facts, level, str(reason))
                return False
            proved &= met
            done = known.at_or_below(level) if met else (level,)
            pending = [each for each in pending if each not in done and not self._all_waived(each)]
        return proved

    def _all_waived(self, level: Level) -> bool:
        """Whatever breaks this level, and none below it, is waived and by now listed."""
        name, suffix = NAMES[level.base], ANOMALY_SUFFIXES[level.order]
        waived = waives(self._terms.allow, name + suffix, class_of(name) + suffix)
        return waived and any(level.name in each.refutes for each in self._found)

    def _try(self, facts: Facts, level: Level, budget: Budget) -> bool:
        """Whether the level is met. Behind a waived violation, it looks for another."""
        for tries in range(_MOST_SET_ASIDE):
            if (refutation := decide(facts, level, budget)) is None:
                return not tries
            self._add_refutation(self._graver(facts, refutation, budget) or refutation)
            if self.convicted or self._all_waived(level):
                break
            self._partial.append(MAY_HIDE)
            links = [link for case in refutation.cases for link in case]
            reads = [(each.source, each.key) for each in links if each.kind == RW]
            reads = reads or [(each.target, each.key) for each in links if each.kind == WR]
            dropped = np.zeros(len(facts.reader), dtype=np.bool_)
            for row, key in reads:
                dropped |= (facts.rows[facts.reader] == row) & (facts.read_key == key)
            if not dropped.any():
                break
            facts = facts.without_reads(dropped)
        return False

    def _graver(self, facts: Facts, found: Refutation, budget: Budget) -> Refutation | None:
        """Elsewhere the history may break a weak level, which says more and is quick to tell."""
        if found.level.is_weak or self._terms.allow:
            return None
        try:
            return decide(facts, weak_part(found.level), budget)
        except OverBudget:
            return None

    def _add_refutation(self, refutation: Refutation) -> None:
        self._keep(self._explainer.refutation(refutation), known.refuted_by(refutation.broken))

    def _give_up(self, facts: Facts, level: Level, reason: str) -> None:
        """The weak levels take polynomial time, so they get a budget of their own."""
        doubt = f"the search for an order that is {level.name} {reason}."
        doubt += " No anomaly was found that needs no search"
        weak = weak_part(level)
        budget = Budget(max(self._terms.seconds, 10), self._terms.megabytes)
        try:
            if refutation := decide(facts, weak, budget):
                self._add_refutation(refutation)
            else:
                doubt += f", and the history is at least {weak.name}"
        except OverBudget:
            pass
        self._doubts.append(doubt)

    def verdict(self) -> Verdict:
        violations = sorted(self.violations, key=lambda anomaly: len(anomaly.steps))
        waived = [each for each in violations if is_waived(each, self._terms.allow)]
        if self.excused:
            self._partial.append(MAY_HIDE)
        is_ok = ints(self._table.outcome) == OK
        if "G0-realtime" in self._forbidden and (ints(self._table.invoked)[is_ok] < 0).any():
            self._partial.append(UNINVOKED)
        completed = int(np.count_nonzero(is_ok))
        if not completed:
            self._doubts.append("no transaction in the history is known to have committed")
        counts = {k: n for k, n in self._findings.counts.items() if k != known.MISSED_OWN_WRITE}
        allowed = [each.anomaly.type for each in self._found if not each.refutes & self._asked]
        refuted = frozenset[str]().union(*(each.refutes for each in self._found))
        return Verdict(
            first_of_each(each for each in violations if not is_waived(each, self._terms.allow)),
            () if self.convicted and completed else tuple(self._doubts),
            known.weakest_first(refuted, self._models),
            {"transactions": len(self._table), "committed": completed, "counts": counts}
            | {"allowed": list(dict.fromkeys(allowed))},
            first_of_each(waived),
            () if self.convicted else tuple(dict.fromkeys(self._partial)),
        )
