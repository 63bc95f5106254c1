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
from splitbrain.history.op import Op

Ints = NDArray[np.int32]
Mask = NDArray[np.bool_]

OK, FAIL, INFO = 0, 1, 2
_OUTCOMES = {"ok": OK, "fail": FAIL, "info": INFO}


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
        """Add each transaction's row, and yield its outcome and steps."""
        running: dict[Any, tuple[int, Op]] = {}
        processes: dict[Any, int] = {}
        add_invoked, add_completed = self.invoked.append, self.completed.append
        add_process, add_outcome = self.process.append, self.outcome.append
        never = (-1, None)
        for completed, op in enumerate(self.history):
            process = op.process
            if type(process) is str and not op.from_client:
                continue
            if op.type == "invoke":
                if process not in running:
                    running[process] = (completed, op)
                    continue
                # A process that invokes again has abandoned its earlier operation.
                (invoked, began), running[process] = running[process], (completed, op)
                outcome, completed, steps = INFO, -1, began.value
            else:
                invoked, invocation = running.pop(process, never)
                outcome, steps = _OUTCOMES[op.type], op.value
                if outcome == OK and type(steps) is not list:
                    raise BrokenPremise(f"operation {op.index} is ok but lists no steps")
                if outcome != OK and invocation is not None:
                    steps = invocation.value
            if type(steps) is list:
                add_invoked(invoked)
                add_completed(completed)
                add_process(
                    -1 if process is None else processes.setdefault(process, len(processes))
                )
                add_outcome(outcome)
                yield outcome, steps
        for process, (invoked, op) in running.items():
            if type(op.value) is list:
                add_invoked(invoked)
                add_completed(-1)
                add_process(
                    -1 if process is None else processes.setdefault(process, len(processes))
                )
                add_outcome(INFO)
                yield INFO, op.value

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
