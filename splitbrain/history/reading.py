"""Opens a history of any format, which it tells from the content."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.history import etcd
from splitbrain.history.brackets import closing_bracket
from splitbrain.history.call_records import Span, are_calls, ops_of, span_of
from splitbrain.history.columns import is_log, read_columns
from splitbrain.history.directories import history_files
from splitbrain.history.fields import Fields, Renaming, word
from splitbrain.history.history import History
from splitbrain.history.maps import EdnReader, JsonReader
from splitbrain.history.op import Op, op_from_record
from splitbrain.history.tables import find_header, read_table
from splitbrain.history.text import read_utf8

_GAP = re.compile(rb"(?:[\s,]+|(?:;|//|# )[^\n]*)*+")
_JSON_MAP = re.compile(rb'\{\s*"(?:[^"\\]|\\.){0,200}"\s*:\s*(?:["\d\[{-]|true|false|null)')


def read_history(path: str | Path, fields: Fields | None = None) -> History:
    """Read a file, the history in a run's directory, or standard input for `-`.

    `fields` gives the file's names for ours, as in `{"process": "client"}`. Operations are decoded
    as they are needed, so malformed text may raise `UsageError` later.
    """
    paths = history_files(Path(path)) if Path(path).is_dir() else [path]
    warnings: list[str] = []
    data = b"\n".join(read_utf8(each, warnings) for each in paths)
    return parse_history(data, str(paths[0] if len(paths) == 1 else path), warnings, fields)


def parse_history(
    data: bytes, name: str, warnings: list[str] | None = None, fields: Fields | None = None
) -> History:
    warnings = [] if warnings is None else warnings
    rename = Renaming(fields or {})
    start = _skip_gap(data, 0)
    if _holds_maps(data, start):
        history = _read_maps(data, start, name, warnings, rename)
    elif header := find_header(data, rename.names):
        rows = read_table(data, name, header, warnings)
        history = _of_records([(f"{name}, line {number}", row) for number, row in rows], rename)
    else:
        history = History(read_columns(data, name, warnings))
    rename.require_all_seen(name)
    history.warnings = warnings
    return history


def history_of(records: Iterable[Op | Mapping[str, Any]], fields: Fields | None = None) -> History:
    """Operations or calls that are in memory already."""
    rename = Renaming(fields or {})
    history = _of_records([(f"operation {at}", each) for at, each in enumerate(records)], rename)
    rename.require_all_seen("the history")
    return history


def _holds_maps(data: bytes, start: int) -> bool:
    opener = data[start : start + 1]
    if opener not in (b"[", b"("):
        return opener in (b"{", b"#")
    # A log's lines may begin with a bracket too.
    return data.startswith((b"{", b"#"), _skip_gap(data, start + 1)) or not is_log(data)


def _read_maps(
    data: bytes, start: int, name: str, warnings: list[str], rename: Renaming
) -> History:
    end = len(data)
    if data[start] in b"[(":
        start = _skip_gap(data, start + 1)
        closer = closing_bracket(data, start)
        if closer is None:
            warnings.append(f"{name}: the list of operations is cut off")
        else:
            end = closer
    reader = JsonReader if _JSON_MAP.match(data, start) else EdnReader
    plain = reader(data, name, warnings)
    if are_calls(map(rename, plain.first_records(start, end))):
        # The reader deals in operations, so each call travels inside one.
        calls = reader(
            data, name, warnings, lambda each: Op(type="ok", value=span_of(rename(each)))
        )
        return _of_spans([op.value for ops, _ in calls.blocks(start, end) for op in ops])
    if not rename.names:
        return History._of_blocks(plain.blocks(start, end), warnings, data)
    renamed = reader(data, name, warnings, lambda each: _event(rename(each)))
    return History(op for ops, _ in renamed.blocks(start, end) for op in ops)


def _of_records(placed: list[tuple[str, Any]], rename: Renaming) -> History:
    calls = are_calls(rename(record) for _, record in placed)
    convert = span_of if calls else _event if rename.names else op_from_record
    built: list[Any] = []
    for place, record in placed:
        try:
            built.append(record if isinstance(record, Op) else convert(rename(record)))
        except ValueError as error:
            raise UsageError(f"{place}: {error}") from None
    return _of_spans(built) if calls else History(built)


def _event(record: Any) -> Op:
    """An invocation's value may be mapped as `input`, and a completion's as `output`."""
    if isinstance(record, dict) and record.get("value") is None:
        source = "input" if word(record.get("type")) == "invoke" else "output"
        record["value"] = record.pop(source, None)
    return op_from_record(record)


def _of_spans(spans: list[Span]) -> History:
    history = History(ops_of(spans))
    extras = (span.completion.extra or {} for span in spans)
    calls = (extra["call"] for extra in extras if "call" in extra)
    history.doubts = etcd.missing_writes(calls, len({span.invocation.process for span in spans}))
    return history


def _skip_gap(data: bytes, start: int) -> int:
    gap = _GAP.match(data, start)
    return gap.end() if gap else start
