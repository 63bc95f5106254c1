"""What a night's hunting cells know, kept on disk for a resumed suite and for the next night."""

import hashlib
from pathlib import Path
from typing import Any

import msgspec

from splitbrain.search.knowledge import Knowledge, Untested, spans
from splitbrain.store import files
from splitbrain.suites.job import Haul

_FOLDER = "hunts"


class _Kept(msgspec.Struct):
    known: Knowledge = msgspec.field(default_factory=Knowledge)
    # By this night alone.
    untested: Untested | None = None


class Hunts:
    def __init__(self, directory: Path, night: dict[str, Any]) -> None:
        self._directory, self._night = directory, night
        self._cells: dict[str, _Kept] = {}

    def known(self, cell: str) -> Knowledge:
        if cell not in self._cells:
            self._cells[cell] = _read(self._directory, cell) or _Kept(self._inherited(cell))
        return self._cells[cell].known

    def add(self, cell: str, haul: Haul) -> None:
        self.known(cell).add(haul.learnt)
        kept, path = self._cells[cell], _path(self._directory, cell)
        kept.untested = haul.untested.common(kept.untested)
        with files.writing(path.parent):
            path.parent.mkdir(exist_ok=True)
        files.write(path, msgspec.json.encode(kept))

    def untested(self, cell: str) -> dict[str, Any]:
        """The fields that a cell's summary gains, which are none unless it has hunted."""
        kept = self._cells.get(cell) or _read(self._directory, cell)
        if kept is None or kept.untested is None:
            return {}
        lines = kept.untested.never_ran
        shown = None if lines is None else {file: spans(each) for file, each in lines.items()}
        return {"never_happened": kept.untested.never_happened, "never_ran": shown}

    def _inherited(self, cell: str) -> Knowledge:
        for directory, night in files.nights(self._directory.parent, self._night["name"]):
            if night["started"] < self._night["started"] and (kept := _read(directory, cell)):
                return kept.known
        return Knowledge()


def _path(directory: Path, cell: str) -> Path:
    name = hashlib.sha256(cell.encode(errors="replace")).hexdigest()[:16]
    return directory / _FOLDER / f"{name}.json"


def _read(directory: Path, cell: str) -> _Kept | None:
    """A hunt does without a file that it cannot read, and only starts less well informed."""
    try:
        return msgspec.json.decode(_path(directory, cell).read_bytes(), type=_Kept)
    except (OSError, msgspec.DecodeError):
        return None
