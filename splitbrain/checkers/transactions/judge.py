"""From a graph and the anomalies found on the way to it, to a verdict on consistency models."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from splitbrain.checkers.transactions import models as known
from splitbrain.checkers.transactions.cycles import Cycle, Edge, find_cycles
from splitbrain.checkers.transactions.graph import KIND_NAMES, PROCESS, REALTIME, Graph
from splitbrain.checkers.transactions.table import OK, Mask, Transactions, ints
from splitbrain.checkers.transactions.verify import Claim, UnprovenEdge, verify_order
from splitbrain.checkers.verdict import EXAMPLES, Anomaly, Step, Verdict


class Findings:
    """Counts every anomaly, and spells out only the first few of each type."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: list[tuple[str, Callable[[], Anomaly]]] = []

    def add(self, name: str, describe: Callable[..., Anomaly], *args: object) -> None:
        self.counts[name] += 1
        if self.counts[name] <= EXAMPLES:
            self.examples.append((name, lambda: describe(*args)))

    def copy(self) -> "Findings":
        twin = Findings()
        twin.counts, twin.examples = self.counts.copy(), self.examples.copy()
        return twin


class Evidence(Protocol):
    """A data type's account of its own edges."""

    def claim(self, edge: Edge) -> Claim: ...

    def verify(self, claim: Claim) -> bool: ...


def judge(
    graph: Graph, committed: Mask, findings: Findings, evidence: Evidence, models: Sequence[str]
) -> Verdict:
    table, forbidden = graph.transactions, known.forbidden_by(models)
    if "G0-process" in forbidden:
        graph.add_process_order(committed)
    if "G0-realtime" in forbidden:
        graph.add_realtime_order(committed)
    anomalies = [describe() for _, describe in findings.examples]
    for name, cycles in find_cycles(graph).items():
        anomalies += [_explain(name, cycle, table, evidence) for cycle in cycles]
    anomalies.sort(key=lambda anomaly: len(anomaly.steps))
    found = dict.fromkeys(anomaly.type for anomaly in anomalies)
    completed = int(np.count_nonzero(ints(table.outcome) == OK))
    stats = {"transactions": len(table), "committed": completed, "counts": dict(findings.counts)}
    return Verdict(
        tuple(anomaly for anomaly in anomalies if anomaly.type in forbidden),
        () if completed else ("no transaction in the history is known to have committed",),
        known.ruled_out(found, models),
        stats | {"allowed": [name for name in found if name not in forbidden]},
    )


def _explain(name: str, cycle: Cycle, table: Transactions, evidence: Evidence) -> Anomaly:
    first = min(range(len(cycle)), key=lambda at: cycle[at].source)
    cycle = cycle[first:] + cycle[:first]
    steps, witnesses = [], []
    for edge, following in zip(cycle, cycle[1:] + cycle[:1], strict=True):
        if edge.kind in (PROCESS, REALTIME):
            claim = _order_claim(edge, table)
            confirmed = verify_order(claim.kind, table, edge.source, edge.target)
        else:
            claim = evidence.claim(edge)
            confirmed = evidence.verify(claim)
        if not confirmed or edge.target != following.source:
            raise UnprovenEdge(f"the operations do not bear out that {claim.sentence}")
        values = tuple(value for value in (claim.old, claim.new) if value is not None)
        ends = claim.before.index, claim.after.index
        steps.append(Step(*ends, claim.kind, claim.sentence + ".", claim.key, values))
        witnesses += [claim.witness] if claim.witness else []
    ops = {op.index: op for op in (*(table.op(edge.source) for edge in cycle), *witnesses)}
    names = [f"T{step.before}" for step in steps]
    listed = f"{', '.join(names[:-1][:8])} and {names[-1] if len(names) <= 9 else 'others'}"
    summary = f"{listed} form a cycle: each must come before the next, so no order explains them."
    return Anomaly(name, summary, tuple(ops.values()), tuple(steps))


def _order_claim(edge: Edge, table: Transactions) -> Claim:
    before, after = table.op(edge.source), table.op(edge.target)
    sentence = f"T{before.index} had finished before T{after.index} began"
    if edge.kind == PROCESS:
        sentence = f"Process {before.process} ran T{before.index} before T{after.index}"
    return Claim(KIND_NAMES[edge.kind], before, after, sentence)
