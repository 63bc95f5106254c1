"""Counts a suite's rows as they come, in memory that does not grow with their number."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import msgspec

from splitbrain.checkers.anomaly_names import family
from splitbrain.suites.expectation import is_expected
from splitbrain.suites.file import Cell
from splitbrain.suites.rows import Row

# For each kind of failure in a cell: how many seeds are remembered, and so tried first next time.
REMEMBERED_SEEDS = 5
# Which anomaly names a failure that shows several. One with an earlier place says more.
_TELLING = (
    "node-crash",
    "lost-write",
    "partial-write",
    "G1a",
    "duplicate-elements",
    "garbage-read",
)


def kind_of(row: Row) -> str:
    """Failures of one kind form a group."""
    if row.status != "invalid":
        return row.status
    families = sorted({family(name) for name in row.anomaly_types})
    return next((name for name in _TELLING if name in families), families[0])


@dataclass
class Group:
    first: Row
    expected: bool
    count: int = 0
    seeds: list[int] = field(default_factory=list)
    shrunk: Row | None = None


class CellTally:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.counts: Counter[str] = Counter()
        self.seconds, self.runs = 0.0, 0
        self.groups: dict[str, Group] = {}
        self.found = False

    def add(self, row: Row) -> None:
        if row.shrunk:
            for group in self.groups.values():
                if group.first.seed == row.seed:
                    group.shrunk = row
            return
        self.counts[row.status] += 1
        self.runs += row.runs
        self.seconds += row.seconds
        self.found |= is_expected(self.cell.expect, row.anomaly_types)
        if row.status != "valid":
            # Where an anomaly is expected, other anomalies are no news, but a crash is.
            expected = self.cell.expect != "valid" and row.status in ("invalid", "unknown")
            group = self.groups.setdefault(kind_of(row), Group(row, expected))
            group.count += 1
            group.seeds += [row.seed] * (len(group.seeds) < REMEMBERED_SEEDS)

    def problems(self) -> list[str]:
        """The kinds of thing that break this cell's expectation."""
        kinds = [kind for kind, group in self.groups.items() if not group.expected]
        if not self.counts:
            return ["not run"]
        return kinds if self.cell.expect == "valid" or self.found else [*kinds, "not found"]

    def summary(self) -> dict[str, Any]:
        request = self.cell.request
        return {
            "name": self.cell.name,
            "entry": self.cell.entry,
            "system": request.system.rpartition(":")[2],
            "on": request.on,
            "expect": self.cell.expect,
            "problems": self.problems(),
            "counts": dict(self.counts),
            "runs": self.runs,
            "seconds": round(self.seconds, 2),
            "groups": {
                kind: vars(group) | {"first": _plain(group.first), "shrunk": _plain(group.shrunk)}
                for kind, group in self.groups.items()
            },
        }


def _plain(row: Row | None) -> dict[str, Any] | None:
    return None if row is None else msgspec.structs.asdict(row)
