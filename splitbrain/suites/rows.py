"""A suite's results: a line of JSON for each run, appended as runs finish."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import msgspec

from splitbrain.errors import UsageError
from splitbrain.store.files import ROWS, SUITE, read_json

if TYPE_CHECKING:
    import pandas as pd


Status = Literal["valid", "invalid", "unknown", "hung", "crashed"]


class Row(msgspec.Struct, omit_defaults=True, kw_only=True):
    cell: str
    seed: int
    status: Status
    seconds: float
    anomaly_types: list[str] = []
    # The first anomaly's sentence, a doubt, or why the run hung or crashed.
    summary: str = ""
    ops: dict[str, int] = {}
    faults: dict[str, int] = {}
    command: str = ""
    # Relative to the suite's directory. A run that is not kept comes back from its seed.
    dir: str | None = None
    # A shrunk copy of an earlier row's run, which does not count as a run of its own.
    shrunk: bool = False
    # For a stint of a hunt, how many runs it made.
    runs: int = 1


def read_rows(directory: Path) -> Iterator[Row]:
    path, decode = directory / ROWS, msgspec.json.Decoder(Row).decode
    try:
        with path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                # A line with no end is what a crash cut off. That run is simply done again.
                if line.endswith(b"\n"):
                    try:
                        yield decode(line)
                    except msgspec.DecodeError as error:
                        raise UsageError(f"{path}, line {number}: {error}") from None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}") from None


def suite_results(directory: str | Path) -> pd.DataFrame:
    """A row for each run of a stored suite."""
    import pandas as pd

    read_json(Path(directory, SUITE))
    outcomes = ("ok", "fail", "info")
    fields = [name for name in Row.__struct_fields__ if name not in ("ops", "shrunk")]
    records = [
        [*(getattr(row, name) for name in fields), *(row.ops.get(kind, 0) for kind in outcomes)]
        for row in read_rows(Path(directory))
        if not row.shrunk
    ]
    return pd.DataFrame(records, columns=[*fields, *outcomes])
