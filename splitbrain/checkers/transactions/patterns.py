"""The names that the literature gives to cycles of certain shapes."""

from collections.abc import Sequence

from splitbrain.checkers.anomaly_names import CLASSES
from splitbrain.checkers.transactions import levels
from splitbrain.checkers.transactions.verify import Claim

# What a violation is called if this is the weakest level that it breaks.
NAMES = {
    levels.MONOTONIC: "fractured-read",
    levels.ATOMIC: "fractured-read",
    levels.CAUSAL: "causality-violation",
    levels.UPDATE_ATOMIC: "G-single-item",
    levels.PARALLEL: "G-single-item",
    levels.PREFIX: "long-fork",
    levels.SNAPSHOT: "G-nonadjacent-item",
    levels.SERIALIZABLE: "G2-item",
}


def class_of(name: str) -> str:
    return CLASSES.get(name, name)


def pattern_of(cycle: Sequence[Claim]) -> str | None:
    kinds = [claim.kind for claim in cycle]
    one_key = all(claim.key == cycle[0].key for claim in cycle)
    match sorted(kinds):
        case ["rw", "wr"]:
            return None if one_key else "fractured-read"
        case ["process" | "realtime", "rw"]:
            return "stale-read"
        case ["rw", "ww" | "rw"] if one_key:
            return "lost-update"
        case ["rw", "rw"]:
            return "write-skew"
        case ["rw", "rw", "wr", "wr"] if kinds[0] == kinds[2]:
            return "long-fork"
    causal = kinds.count("rw") == 1 and "wr" in kinds and {*kinds} <= {"rw", "wr", "process"}
    return "causality-violation" if causal else None
