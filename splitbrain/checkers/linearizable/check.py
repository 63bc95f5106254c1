"""Linearizability of one object, or of many that are independent."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from splitbrain.checkers.linearizable.budget import Budget, OverBudget
from splitbrain.checkers.linearizable.calls import Call, calls_of, timing_gaps
from splitbrain.checkers.linearizable.explain import explain, explain_refutation
from splitbrain.checkers.linearizable.impossible import Refutation
from splitbrain.checkers.linearizable.models import BuiltIn, Model
from splitbrain.checkers.linearizable.search import Impasse, TooWide, dive, returns_of, sweep
from splitbrain.checkers.premise import checker
from splitbrain.checkers.verdict import EXAMPLES, Anomaly, Verdict
from splitbrain.history.op import Op

NO_KEY = object()
_NOTHING_SUCCEEDED = "no client operation succeeded, so nothing was tested"


class _Refuted(Exception):
    def __init__(self, refutation: Refutation) -> None:
        self.refutation = refutation


class _Shortcut:
    """A quick search explains best, so the impossible is ruled out once a search is not quick."""

    def __init__(self, model: Model, calls: list[Call], budget: Budget) -> None:
        self._refute = model.refute if isinstance(model, BuiltIn) else None
        self._calls, self._budget = calls, budget

    def look(self) -> None:
        refute, self._refute = self._refute, None
        if refute and (refutation := refute(self._calls)):
            raise _Refuted(refutation)
        self._budget.look()


def check_linearizable(
    history: Iterable[Op], model: Model, budget: Budget | None = None
) -> Verdict:
    return check_objects({NO_KEY: (list(history), model)}, budget)


@checker
def check_objects(
    objects: Mapping[Any, tuple[Sequence[Op], Model]], budget: Budget | None = None
) -> Verdict:
    """Easy objects are settled first and hard ones take turns, so none hides another's anomaly."""
    budget = budget or Budget()
    anomalies: list[Anomaly] = []
    hard: dict[Any, Iterator[Impasse | None]] = {}
    calls = {key: calls_of(ops) for key, (ops, _) in objects.items()}
    completed = sum(call.op.type == "ok" for each in calls.values() for call in each)
    doubts = [] if completed else [_NOTHING_SUCCEEDED]

    def accuse(key: Any, impasse: Impasse | None) -> None:
        if impasse is not None:
            anomalies.append(explain(impasse, calls[key], objects[key][1], _named(key)))

    try:
        for key, (_, model) in objects.items():
            returns = returns_of(calls[key], model)
            shortcut = _Shortcut(model, calls[key], budget)
            try:
                try:
                    accuse(key, sweep(returns, model.initial, shortcut.look))
                except TooWide:
                    shortcut.look()
                    hard[key] = dive(returns, model.initial, budget.look)
            except _Refuted as refuted:
                anomalies.append(explain_refutation(refuted.refutation, _named(key)))
            if len(anomalies) == EXAMPLES:
                break
        while hard and not anomalies:
            for key, search in list(hard.items()):
                try:
                    accuse(key, next(search))
                except StopIteration:
                    del hard[key]
    except OverBudget as reason:
        doubts.append(f"the search for a linearization {reason}")
    ruled_out = ("linearizable",) if anomalies else ()
    gaps = () if anomalies else timing_gaps(call for each in calls.values() for call in each)
    stats = {"operations": completed}
    return Verdict(tuple(anomalies), tuple(doubts), ruled_out, stats, partial=gaps)


def _named(key: Any) -> dict[str, Any]:
    return {} if key is NO_KEY else {"object": key}
