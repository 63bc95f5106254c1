"""Sends to append-only logs, and polls of them, in the steps of Jepsen's Kafka test."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from splitbrain.options import Option
from splitbrain.workloads.base import Request
from splitbrain.workloads.transactions import KeyedWorkload

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History


class Log(KeyedWorkload):
    """Each client is a producer and a consumer. A key is a string, since JSON's maps need one."""

    name = "log"
    options: ClassVar[Mapping[str, Option]] = {
        "key-count": Option(4, "Logs in use at one time.", vary=(1, 2, 4), minimum=1),
        "max-writes-per-key": Option(64, "Records after which a log retires.", minimum=1),
    }

    def next(self) -> Request:
        slot = self.random.randrange(len(self.live))
        return self._send(slot) if self.random.random() < 0.6 else _poll("poll", self.live[slot])

    def only_reads(self, request: Request) -> bool:
        return request[0] == "poll"

    def _send(self, slot: int) -> Request:
        key, _ = self.fresh_write(slot)
        # No two logs share a value, so a record that strays into another one shows.
        return "send", [["send", str(key), f"{key}.{self.writes[key]}"]]

    def probes(self) -> Sequence[Callable[[], Request]]:
        return [partial(self._send, slot) for slot in range(len(self.live))]

    def final(self) -> Sequence[Request]:
        return [_poll("read", key) for key in range(len(self.writes))]

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.log.check import check_log
        from splitbrain.checkers.transactions.models import implies

        others = [model for model in models if model != "linearizable"]
        fresh = implies(others, "strong-snapshot-isolation") or "linearizable" in models
        return {"log": check_log(history, in_real_time=fresh)}


def _poll(f: str, key: int) -> Request:
    return f, [["poll", {str(key): None}]]
