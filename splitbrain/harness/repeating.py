"""Compares two simulated runs of one test, which must be the same."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import msgspec

from splitbrain.checkers.health import DOUBT
from splitbrain.harness.sandbox import Evidence
from splitbrain.history.op import NEMESIS

_SHOWN = 200


def doubt_of_repeating(first: Evidence, second: Evidence) -> bytes:
    """A line for the first one's history that names the first difference, or nothing."""
    if first.history == second.history:
        return b""
    lines = first.history.splitlines()
    # A message that differs is nearer to the cause than the operation that shows it.
    found = [
        *_first_difference("message", _messages(first), _messages(second)),
        *_first_difference("operation", lines, second.history.splitlines()),
    ]
    text = (
        f"the program is not deterministic, so this run may not replay. {' '.join(found)} Look for"
        " id(), sets of built-in objects, and C code that reads the clock or draws random numbers"
    )
    last = msgspec.json.decode(lines[-1])
    line = {"index": len(lines), "time": last["time"], "type": "info", "process": NEMESIS}
    return msgspec.json.encode(line | {"f": DOUBT, "value": text}) + b"\n"


def _messages(evidence: Evidence) -> list[str]:
    return [
        f"{what} from {sender} to {receiver} at {time:.6f} s ({label})"
        for time, what, sender, receiver, label, _ in msgspec.json.decode(evidence.trace)
    ]


def _first_difference(what: str, old: Sequence[Any], new: Sequence[Any]) -> Iterator[str]:
    for number, (one, other) in enumerate(zip_longest(old, new, fillvalue="nothing")):
        if one != other:
            yield (
                f"The first {what} that differs is number {number}: {one[:_SHOWN]}, and in a second"
                f" run {other[:_SHOWN]}."
            )
            return
