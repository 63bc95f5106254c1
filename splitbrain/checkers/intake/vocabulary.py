"""The functions that the built-in models know, and how much of a history a model lets us read."""

from enum import Enum, auto

READS = ("read", "get")
WRITES = ("write", "put", "append", "add", "cas", "transfer")
LOCKING = ("acquire", "release")
FUNCTIONS = (*READS, *WRITES, *LOCKING, "txn")
READ_STEPS = ("r", "read")
STEPS = (*READ_STEPS, "w", "write", "append", "sub")


class Reading(Enum):
    # A model of the user's own gets functions and values as they were written.
    AS_WRITTEN = auto()
    # A protocol's checker has functions of its own, and judges nodes' notes.
    PROTOCOL = auto()
    # A data type's values mean what the built-in models say.
    DATA = auto()


def reading_for(model: object) -> Reading:
    """`model` is a built-in one's name, None for one yet to be guessed, or the user's own."""
    if not isinstance(model, str | None):
        return Reading.AS_WRITTEN
    return Reading.PROTOCOL if model in ("atomic-commit", "causal", "broadcast") else Reading.DATA
