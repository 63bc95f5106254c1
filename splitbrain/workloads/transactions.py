"""Workloads of transactions over many keys. A transaction is a list of [f, key, value]."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar

from splitbrain.checkers.transactions.terms import OPTIONS, Terms
from splitbrain.options import Option, Options
from splitbrain.workloads.base import Request, Workload

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History

_KEYS_PER_FINAL_READ = 8


class KeyedWorkload(Workload):
    """A few keys are live at a time. Each retires after some writes, which keeps reads short."""

    options: ClassVar[Mapping[str, Option]] = {
        "key-count": Option(6, "Keys in use at one time.", vary=(3, 6, 12), minimum=1),
        "max-writes-per-key": Option(24, "Writes after which a key retires.", minimum=1),
    }

    def __init__(self, random: Random, settings: Options, nodes: tuple[str, ...]) -> None:
        super().__init__(random, settings, nodes)
        self.live = list(range(settings["key-count"]))
        self.writes = [0] * len(self.live)

    def fresh_write(self, slot: int) -> tuple[int, int]:
        """The key in a slot, and a value that was never written to it."""
        key = self.live[slot]
        self.writes[key] += 1
        if self.writes[key] >= self.settings["max-writes-per-key"]:
            self.live[slot] = len(self.writes)
            self.writes.append(0)
        return key, self.writes[key]


class TransactionWorkload(KeyedWorkload):
    write: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {
        **KeyedWorkload.options,
        "max-txn-length": Option(4, "The most steps in a transaction.", vary=(2, 4, 4), minimum=1),
        "read-share": Option(0.5, "The share of steps that read.", vary=(0.3, 0.5, 0.75)),
        **OPTIONS,
    }

    def next(self) -> Request:
        length = self.random.randint(1, self.settings["max-txn-length"])
        return "txn", [self.step() for _ in range(length)]

    def only_reads(self, request: Request) -> bool:
        return all(f == "r" for f, _, _ in request[1])

    def step(self) -> list[Any]:
        slot = self.random.randrange(len(self.live))
        if self.random.random() < self.settings["read-share"]:
            return ["r", self.live[slot], None]
        return [self.write, *self.fresh_write(slot)]

    def probes(self) -> Sequence[Callable[[], Request]]:
        def write_to(slot: int) -> Request:
            return "txn", [[self.write, *self.fresh_write(slot)]]

        return [partial(write_to, slot) for slot in range(len(self.live))]

    def final(self) -> Sequence[Request]:
        return read_every_key(len(self.writes))


def read_every_key(count: int) -> list[Request]:
    """Twice if it takes several reads, so that each key is also read after every other."""
    reads: list[Request] = [
        (
            "txn",
            [["r", key, None] for key in range(first, min(first + _KEYS_PER_FINAL_READ, count))],
        )
        for first in range(0, count, _KEYS_PER_FINAL_READ)
    ]
    return reads + reads[:-1]


class ListAppend(TransactionWorkload):
    """Appends to lists and reads of whole lists, from which every key's order can be read off."""

    name = "list-append"
    write = "append"

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.durability import check_lists
        from splitbrain.checkers.transactions.list_append import check_list_append

        return {
            "consistency": check_list_append(
                history, models, Terms.of(self.settings, self.allowed_anomalies)
            ),
            "durability": check_lists(history),
        }


class RwRegister(TransactionWorkload):
    """Reads and writes of registers, for a store that cannot append."""

    name = "rw-register"
    write = "w"

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.durability import check_registers
        from splitbrain.checkers.transactions.models import implies
        from splitbrain.checkers.transactions.rw_register import check_rw_register

        # Without real time, a later write may be ordered first, and is then overwritten, not lost.
        in_real_time = implies(models, "strong-read-uncommitted")
        return {
            "consistency": check_rw_register(
                history, models, Terms.of(self.settings, self.allowed_anomalies)
            ),
            "durability": check_registers(history, in_real_time=in_real_time),
        }
