"""The isolation levels that are decided exactly, after Cerone, Bernardi and Gotsman (2015)."""

from typing import NamedTuple

MONOTONIC, ATOMIC, CAUSAL = "monotonic-atomic-view", "read-atomic", "causal-cerone"
UPDATE_ATOMIC, PARALLEL = "update-atomic", "parallel-snapshot-isolation"
PREFIX, SNAPSHOT, SERIALIZABLE = "prefix", "snapshot-isolation", "serializable"
# Each comes after those that it includes.
BASES = (MONOTONIC, ATOMIC, CAUSAL, UPDATE_ATOMIC, PARALLEL, PREFIX, SNAPSHOT, SERIALIZABLE)

# Which earlier transactions one must see: none, its process's, or all that had ended.
UNORDERED, SESSIONS, REAL_TIME = range(3)
NAME_PREFIXES = ("", "strong-session-", "strong-")
ANOMALY_SUFFIXES = ("", "-process", "-realtime")


class Level(NamedTuple):
    order: int
    base: str

    @property
    def name(self) -> str:
        return NAME_PREFIXES[self.order] + self.base

    @property
    def is_weak(self) -> bool:
        """What a transaction sees does not depend on the order of writes, so nothing is tried."""
        return self.base in (MONOTONIC, ATOMIC, CAUSAL)

    @property
    def has_snapshots(self) -> bool:
        """A transaction reads at one point of the order and commits at a later one."""
        return self.base in (PREFIX, SNAPSHOT)

    @property
    def sees_prefix(self) -> bool:
        """A transaction sees all up to a point, so its reads precede every write they missed."""
        return self.base in (PREFIX, SNAPSHOT, SERIALIZABLE)


LEVELS = tuple(Level(order, base) for order in (UNORDERED, SESSIONS, REAL_TIME) for base in BASES)
