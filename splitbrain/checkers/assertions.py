"""The assertions that a system's own nodes saw broken."""

from splitbrain.checkers.verdict import Anomaly, Verdict
from splitbrain.history.history import History
from splitbrain.history.op import Op

# The `f` of a history's line and the anomaly's name, and the kind of a note.
BROKEN, HAPPENED = "broken-assertion", "sometimes"


def check_assertions(history: History) -> Verdict:
    broken = (op for op in history if op.f == BROKEN and not op.from_client)
    return Verdict(tuple(Anomaly(BROKEN, _sentence(op), (op,), details=op.value) for op in broken))


def _sentence(op: Op) -> str:
    said, when = op.value, f"at {(op.time or 0) / 1e9:.3f} s"
    if other := said.get("other"):
        return (
            f'"{said["claim"]}" does not hold for {said["key"]}: {other["node"]} had'
            f" {other['value']} at {other['time'] / 1e9:.3f} s, and {op.process} had"
            f" {said['value']} {when}."
        )
    details = ", ".join(f"{name}={value}" for name, value in said["details"].items())
    return f'"{said["claim"]}" does not hold on {op.process} {when}{details and ": "}{details}.'
