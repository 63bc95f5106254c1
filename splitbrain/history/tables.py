"""Reads CSV: a header, then a row for each operation or each call."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple

from splitbrain.errors import UsageError
from splitbrain.history import edn
from splitbrain.history.call_records import ENDS, STARTS
from splitbrain.history.fields import CALL_FIELDS, EVENT_FIELDS, STAND_INS, folded, word
from splitbrain.history.numbers import read_decimal
from splitbrain.history.syntax import MAX_OPERATION_BYTES, TOO_DEEP, nests_too_deeply
from splitbrain.history.text import decode, without_half_character

_COLUMN_NAMES = frozenset((*EVENT_FIELDS, *CALL_FIELDS, *STARTS, *ENDS)).union(*STAND_INS.values())
_LINES_ABOVE_HEADER, _HEAD_BYTES = 10, 1 << 14
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,999})(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_QUOTED_VALUE = re.compile(r'value"\s*:\s*"-?\d', re.IGNORECASE)
_WORDS = {"": None, "nil": None, "null": None, "none": None, "true": True, "false": False}
# What Python prints for a list or a dict, which is how a data frame saves one.
_PYTHON = re.compile(r""""(?:[^"\\]|\\.)*"|'([^'\\]*)'|\b(None|True|False)\b|[()]""")
_PYTHON_WORDS = {"None": "null", "True": "true", "False": "false", "(": "[", ")": "]"}
_JSON = json.JSONDecoder(parse_float=read_decimal)


class Header(NamedTuple):
    lines_above: int
    delimiter: str


def find_header(data: bytes, also: Collection[str]) -> Header | None:
    """The first line that names columns. `also` has the user's own names for them."""
    known = _COLUMN_NAMES | {folded(name) for name in also}
    lines = data[:_HEAD_BYTES].decode(errors="replace").split("\n")
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        if line.lstrip().startswith(("{", "[", "(", "# ", "; ", ";;", "//")):
            continue
        for delimiter in ",;\t|":
            cells = [cell.strip(' "\r') for cell in line.split(delimiter)]
            named = sum(folded(cell) in known for cell in cells)
            if named >= 2 and not any(
                cell[:1].isdigit() or word(cell) == "invoke" for cell in cells
            ):
                return Header(number, delimiter)
    return None


def read_table(
    data: bytes, name: str, header: Header, warnings: list[str]
) -> list[tuple[int, dict[str, Any]]]:
    """Each row's line number and record."""
    rows = list(_rows(decode(without_half_character(data), name), name, header, warnings))
    # Digits are text where an append joins them, or where an input has them in quotes.
    is_text = any(
        word(cell) == "append" or (folded(column) == "input" and _QUOTED_VALUE.search(cell))
        for _, row in rows
        for column, cell in row.items()
    )
    records = []
    for number, row in rows:
        try:
            record = {
                column: _cell(text, as_text=is_text and _holds_values(column))
                for column, text in row.items()
            }
        except (ValueError, RecursionError) as error:
            raise UsageError(f"{name}, line {number}: {error}") from None
        records.append((number, record))
    return records


def _holds_values(column: str) -> bool:
    return folded(column) in ("value", *STAND_INS["value"])


def _rows(
    text: str, name: str, header: Header, warnings: list[str]
) -> Iterator[tuple[int, dict[str, str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_OPERATION_BYTES))
    lines = islice(io.StringIO(text), header.lines_above, None)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    last_line = text.count("\n") + 1
    columns: list[str] = []
    number = header.lines_above + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if not columns:
                columns = _columns(cells)
                titles = cells
            elif any(cells) and cells != titles and not cells[0].startswith("# "):
                if any(cells[len(columns) :]):
                    raise csv.Error(
                        f"{len(cells)} cells under {len(columns)} columns;"
                        f" put a value that holds {header.delimiter!r} in double quotes"
                    )
                if number == last_line and len(cells) < len([each for each in columns if each]):
                    warnings.append(f"{name}, line {number}: the last operation is cut off")
                    return
                yield number, {c: cell for c, cell in zip(columns, cells, strict=False) if c}
            number = header.lines_above + reader.line_num + 1
    except csv.Error as error:
        if number != last_line or "end of data" not in str(error):
            raise UsageError(f"{name}, line {number}: not CSV: {error}") from None
        warnings.append(f"{name}, line {number}: the last operation is cut off")


def _columns(titles: list[str]) -> list[str]:
    columns = [word(title) if word(title) in EVENT_FIELDS else title for title in titles]
    if twice := [each for each in columns if each and columns.count(each) > 1]:
        raise csv.Error(f"two columns are named {twice[0]}")
    return columns


def _cell(text: str, *, as_text: bool) -> Any:
    if text.lower() in _WORDS and not (as_text and _WORDS[text.lower()] is not None):
        return _WORDS[text.lower()]
    if text.startswith(("[", "{", "(", "#{", '"')):
        try:
            return _structure(text)
        except ValueError:
            # Prose may begin with a bracket too, but a value that is cut short must not pass.
            if text.count("[") + text.count("{") == text.count("]") + text.count("}"):
                return text
            raise ValueError(f"{text[:60]!r} is neither JSON nor EDN") from None
    if not as_text and (number := _NUMBER.fullmatch(text)):
        return read_decimal(text) if number[1] or number[2] else int(text)
    return text


def _structure(text: str) -> Any:
    def as_json(found: re.Match[str]) -> str:
        return _PYTHON_WORDS.get(found[0], found[0]) if found[1] is None else json.dumps(found[1])

    for spelling in (text, _PYTHON.sub(as_json, text)):
        try:
            value = _JSON.decode(spelling)
        except json.JSONDecodeError:
            continue
        if nests_too_deeply(value):
            raise RecursionError(TOO_DEEP)
        return value
    [(value, _, _)] = edn.values(text)
    return value
