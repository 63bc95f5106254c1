"""What `why` found: how many branches of a run fail, by the moment at which they leave it."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import msgspec

from splitbrain.errors import UsageError
from splitbrain.store import files

WHY = "why.json"
_LEAST_JUMP, _MOST_JUMPS = 0.25, 3


@dataclass(frozen=True)
class Point:
    """`seconds` is on the history's clock."""

    seconds: float
    failed: int
    branches: int

    @property
    def share(self) -> float:
        return self.failed / max(1, self.branches)


@dataclass(frozen=True)
class Jump:
    before: Point
    after: Point

    @property
    def rise(self) -> float:
        return self.after.share - self.before.share


@dataclass(frozen=True)
class Odds:
    points: list[Point]
    # A branch fails if it shows one of these.
    anomalies: list[str]
    out_of_time: bool = False

    def jumps(self) -> list[Jump]:
        """The largest first."""
        rises = sorted((Jump(*pair) for pair in pairwise(self.points)), key=lambda j: -j.rise)
        large = [jump for jump in rises[:_MOST_JUMPS] if jump.rise >= _LEAST_JUMP]
        return large or [jump for jump in rises[:1] if jump.rise > 0]


def store_odds(directory: Path, odds: Odds) -> None:
    files.write_json(directory / WHY, {"format": files.FORMAT, **msgspec.to_builtins(odds)})


def read_odds(directory: Path) -> Odds | None:
    if not (directory / WHY).exists():
        return None
    try:
        return msgspec.convert(files.read_json(directory / WHY), Odds)
    except msgspec.ValidationError as error:
        raise UsageError(f"{directory / WHY} is damaged: {error}") from None
