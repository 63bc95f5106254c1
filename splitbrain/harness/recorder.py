"""Writes down what happens, as it happens."""

from collections import Counter
from collections.abc import Callable
from typing import IO, Any

import msgspec

from splitbrain.checkers.assertions import BROKEN, HAPPENED
from splitbrain.checkers.health import CRASH, DOUBT, WARNING
from splitbrain.cluster.assertions import CARRIER, Assertions
from splitbrain.errors import ClusterError
from splitbrain.history.op import NEMESIS
from splitbrain.nemesis.roles import Roles
from splitbrain.store.files import append

_encode = msgspec.json.Encoder(order=None).encode


class Recorder:
    """The history and the nodes' notes, each as lines of JSON."""

    def __init__(self, recorded_notes: tuple[str, ...]) -> None:
        self.lines: list[bytes] = []
        self.notes: list[bytes] = []
        self.outcomes: Counter[str] = Counter()
        self.roles = Roles()
        self.crashes = 0
        self.assertions = Assertions(
            lambda node, evidence: self.op("info", node, BROKEN, evidence),
            lambda node, claim: self.noted(node, HAPPENED, {"claim": claim}),
            self._now,
        )
        self._warned: set[str] = set()
        self.sink: IO[bytes] | None = None
        self.write_error: ClusterError | None = None
        self._recorded_notes = recorded_notes
        self._clock: Callable[[], float] = float
        self.origin = 0.0

    def start(self, clock: Callable[[], float]) -> None:
        self._clock, self.origin = clock, clock()

    def op(self, kind: str, process: int | str, f: str, value: Any, **more: Any) -> None:
        line = {"index": len(self.lines), "time": self._now(), "type": kind, "process": process}
        encoded = _encode(line | {"f": f, "value": value} | more) + b"\n"
        self.lines.append(encoded)
        if type(process) is int:
            self.outcomes[kind] += 1
        if self.sink is not None and self.write_error is None:
            try:
                append(self.sink, encoded)
            except OSError as error:
                self.write_error = ClusterError(
                    f"{self.sink.name} cannot be written: {error.strerror}"
                )
        # Raised inside a node, our full disk would pass for that node's crash.
        if self.write_error is not None and type(process) is int:
            raise self.write_error

    def nemesis(self, f: str, value: Any) -> None:
        self.op("info", NEMESIS, f, value)

    def doubt(self, reason: str) -> None:
        self.nemesis(DOUBT, reason)

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.nemesis(WARNING, text)

    def noted(self, node: str, kind: str, fields: dict[str, Any]) -> None:
        if kind == CARRIER:
            return self.assertions.hear(node, fields)
        if kind in self._recorded_notes:
            return self.op("info", node, kind, fields)
        self.notes.append(
            _encode({"time": self._now(), "node": node, "kind": kind, "fields": fields})
        )
        if kind == "role":
            self.roles.learn(node, fields)

    def crashed(self, node: str, traceback: str) -> None:
        self.crashes += 1
        self.op("info", node, CRASH, traceback)

    def _now(self) -> int:
        return round((self._clock() - self.origin) * 1e9)
