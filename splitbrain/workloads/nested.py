"""List-append with subtransactions: a step may be ["sub", "commit" or "abort", steps]."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from splitbrain.checkers.transactions.terms import Terms
from splitbrain.workloads.base import Request
from splitbrain.workloads.transactions import ListAppend

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History

_DEPTH = 2


class Nested(ListAppend):
    name = "nested"

    def next(self) -> Request:
        return "txn", self._steps(self.settings["max-txn-length"], _DEPTH)

    def _steps(self, most: int, depth: int) -> list[Any]:
        return [
            ["sub", self.random.choice(("commit", "abort")), self._steps(2, depth - 1)]
            if depth and self.random.random() < 0.35
            else self.step()
            for _ in range(self.random.randint(1, most))
        ]

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.durability import check_lists
        from splitbrain.checkers.nested import check_nested, flatten

        flat, terms = flatten(history), Terms.of(self.settings, self.allowed_anomalies)
        return {
            "consistency": check_nested(history, models, terms, flat),
            "durability": check_lists(flat),
        }
