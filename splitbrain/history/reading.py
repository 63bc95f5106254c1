"""Opens a history of any format, which it tells from the content."""

import re
from pathlib import Path

from splitbrain.history.brackets import closing_bracket
from splitbrain.history.columns import read_columns
from splitbrain.history.history import History
from splitbrain.history.maps import EdnReader, JsonReader
from splitbrain.history.text import read_utf8

_GAP = re.compile(rb"(?:[\s,]+|(?:;|//|# )[^\n]*)*+")
_JSON_MAP = re.compile(rb'\{\s*"(?:[^"\\]|\\.){0,200}"\s*:\s*(?:["\d\[{-]|true|false|null)')


def read_history(path: str | Path) -> History:
    """Read a file, the history in a run's directory, or standard input for `-`.

    Operations are decoded as they are needed, so malformed text may raise `UsageError` later.
    """
    if Path(path).is_dir():
        path = Path(path, "history.jsonl")
    warnings: list[str] = []
    return parse_history(read_utf8(path, warnings), str(path), warnings)


def parse_history(data: bytes, name: str, warnings: list[str] | None = None) -> History:
    warnings = [] if warnings is None else warnings
    start, end = _skip_gap(data, 0), len(data)
    opener = data[start : start + 1]
    if opener not in (b"{", b"[", b"(", b"#"):
        history = History(read_columns(data, name, warnings))
        history.warnings = warnings
        return history
    if opener in b"[(":
        start = _skip_gap(data, start + 1)
        closer = closing_bracket(data, start)
        if closer is None:
            warnings.append(f"{name}: the list of operations is cut off")
        else:
            end = closer
    reader = JsonReader if _JSON_MAP.match(data, start) else EdnReader
    return History._of_blocks(reader(data, name, warnings).blocks(start, end), warnings)


def _skip_gap(data: bytes, start: int) -> int:
    gap = _GAP.match(data, start)
    return gap.end() if gap else start
