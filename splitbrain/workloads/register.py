"""Reads, writes and compare-and-sets on independent registers. Values are [key, argument]."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from splitbrain.checkers.linearizable.budget import BUDGET_OPTIONS
from splitbrain.options import Option
from splitbrain.workloads.base import Request
from splitbrain.workloads.transactions import KeyedWorkload

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History


class Register(KeyedWorkload):
    """No value is written twice to a key, so no stale read can pass for a fresh one."""

    name = "register"
    options: ClassVar[Mapping[str, Option]] = {**KeyedWorkload.options, **BUDGET_OPTIONS}

    def next(self) -> Request:
        slot, dice = self.random.randrange(len(self.live)), self.random.random()
        if dice < 0.5:
            return "read", [self.live[slot], None]
        if dice < 0.8 or not self.writes[self.live[slot]]:
            return self._write(slot)
        key, value = self.fresh_write(slot)
        return "cas", [key, [max(1, value - self.random.choice((1, 1, 2))), value]]

    def only_reads(self, request: Request) -> bool:
        return request[0] == "read"

    def _write(self, slot: int) -> Request:
        return "write", list(self.fresh_write(slot))

    def probes(self) -> Sequence[Callable[[], Request]]:
        return [partial(self._write, slot) for slot in range(len(self.live))]

    def final(self) -> Sequence[Request]:
        return [("read", [key, None]) for key in range(len(self.writes))]

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.catalog import Query, run_checker
        from splitbrain.checkers.durability import check_registers

        # A run that was stored before these options existed has neither.
        budget = {name: self.settings[name] for name in BUDGET_OPTIONS if name in self.settings}
        query = Query(history, models, None, True, budget)
        return {
            "consistency": run_checker("cas-register", query),
            "durability": check_registers(history, in_real_time="sequential" not in models),
        }
