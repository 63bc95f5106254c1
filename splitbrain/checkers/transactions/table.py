"""The transactions of a history as columns, filled in one pass."""

from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splitbrain.checkers.premise import BrokenPremise
from splitbrain.checkers.transactions.precedence import NEVER
from splitbrain.checkers.verdict import Anomaly
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS, Op

Ints = NDArray[np.int32]
Mask = NDArray[np.bool_]

OK, FAIL, INFO = 0, 1, 2
_OUTCOMES = {"ok": OK, "fail": FAIL, "info": INFO}
_NEVER_INVOKED = (-1, None)


def ints(column: "array[int]") -> Ints:
    return np.frombuffer(column, dtype=np.int32)


class Transactions:
    """A transaction's number is its row. Positions count lines of the history, and -1 is none."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.invoked, self.completed = array("i"), array("i")
        self.process, self.outcome = array("i"), array("i")

    def __len__(self) -> int:
        return len(self.outcome)

    def scan(self) -> Iterator[tuple[int, list[Any]]]:
        """Yield each transaction's outcome and steps. The columns are filled at the end."""
        running: dict[Any, tuple[int, Any]] = {}
        rows: list[Any] = []
        for completed, op in enumerate(self.history):
            process, kind = op.process, op.type
            if kind == "ok":
                if process == NEMESIS:
                    continue
                if type(steps := op.value) is not list:
                    raise BrokenPremise(f"operation {op.index} is ok but lists no steps")
                rows += running.pop(process, _NEVER_INVOKED)[0], completed, process, OK
                yield OK, steps
                continue
            if type(process) is str and not op.from_client:
                continue
            if kind == "invoke":
                if process not in running:
                    running[process] = completed, op.value
                    continue
                # A process that invokes again has abandoned its earlier operation.
                (invoked, steps), running[process] = running[process], (completed, op.value)
                outcome, completed = INFO, -1
            else:
                (invoked, steps), outcome = running.pop(process, (-1, op.value)), _OUTCOMES[kind]
            if type(steps) is list:
                rows += invoked, completed, process, outcome
                yield outcome, steps
        for process, (invoked, steps) in running.items():
            if type(steps) is list:
                rows += invoked, -1, process, INFO
                yield INFO, steps
        numbers = {name: at for at, name in enumerate(dict.fromkeys(rows[2::4]))} | {None: -1}
        self.invoked, self.completed, self.outcome = (array("i", rows[at::4]) for at in (0, 1, 3))
        self.process = array("i", list(map(numbers.__getitem__, rows[2::4])))

    def ended(self) -> NDArray[np.int64]:
        return np.where(ints(self.outcome) == OK, ints(self.completed).astype(np.int64), NEVER)

    def op(self, number: int) -> Op:
        """The line that shows a transaction's steps. Its index is the transaction's name."""
        known = self.outcome[number] == OK or self.invoked[number] < 0
        shown = self.history[self.completed[number] if known else self.invoked[number]]
        if known or self.completed[number] < 0:
            return shown
        end = self.history[self.completed[number]]
        return Op(
            index=end.index,
            time=end.time,
            type=end.type,
            process=end.process,
            f=end.f,
            value=shown.value,
            error=end.error,
        )

    def anomaly(
        self, kind: str, summary: str, involved: list[int], key: Any, *values: Any
    ) -> Anomaly:
        """A report highlights the key and the values in the transactions involved."""
        ops = tuple(self.op(number) for number in dict.fromkeys(involved) if number >= 0)
        return Anomaly(kind, summary, ops, details={"key": key, "values": list(values)})

    def name(self, number: int) -> str:
        return f"T{self.op(number).index}"
