"""Single writes to fresh keys, and reads of the small groups that the keys form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from splitbrain.checkers.transactions.terms import OPTIONS, Terms
from splitbrain.options import Option
from splitbrain.workloads.base import Request, Workload
from splitbrain.workloads.transactions import read_every_key

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History


class LongFork(Workload):
    name = "long-fork"
    options = {
        "group-size": Option(3, "Keys that one read covers.", vary=(2, 3, 4), minimum=2),
        **OPTIONS,
    }
    _written = 0

    def next(self) -> Request:
        if self.random.random() < 0.4:
            return self._write()
        size = self.settings["group-size"]
        first = max(0, self._written - 1) // size * size
        keys = self.random.sample(range(first, first + size), size)
        return "txn", [["r", key, None] for key in keys]

    def only_reads(self, request: Request) -> bool:
        return all(f == "r" for f, _, _ in request[1])

    def _write(self) -> Request:
        self._written += 1
        return "txn", [["w", self._written - 1, 1]]

    def probes(self) -> Sequence[Callable[[], Request]]:
        return [self._write] * self.settings["group-size"]

    def final(self) -> Sequence[Request]:
        return read_every_key(self._written)

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.durability import check_registers
        from splitbrain.checkers.long_fork import check_long_fork
        from splitbrain.checkers.transactions.models import implies
        from splitbrain.checkers.transactions.rw_register import check_rw_register

        forks = implies(models, "prefix") or implies(models, "repeatable-read")
        return {
            **({"long-fork": check_long_fork(history)} if forks else {}),
            "consistency": check_rw_register(
                history, models, Terms.of(self.settings, self.allowed_anomalies)
            ),
            "durability": check_registers(history),
        }
