"""A history as EDN, JSON or JSON Lines."""

import gzip
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.history import edn
from splitbrain.history.history import History
from splitbrain.history.numbers import LongNumber

FORMATS = ("edn", "json", "jsonl")
_FLOAT = re.compile(r"\d[.e]")


def format_of(path: str | Path) -> str:
    ending = str(path).lower().removesuffix(".gz").rpartition(".")[2]
    if ending not in FORMATS:
        raise UsageError(f"{path}: the name must end in .edn, .json or .jsonl, perhaps with .gz")
    return ending


def dump_history(history: History, form: str, *, compress: bool = False) -> bytes:
    data = b"".join(line.encode(errors="backslashreplace") for line in _lines(history, form))
    return gzip.compress(data, compresslevel=6, mtime=0) if compress else data


def _lines(history: History, form: str) -> Iterator[str]:
    if form == "json":
        yield "["
        for position, op in enumerate(history):
            yield (",\n" if position else "") + _json(op.as_record())
        yield "]\n"
    else:
        for op in history:
            yield (edn.dumps(op.as_record()) if form == "edn" else _json(op.as_record())) + "\n"


def _json(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    if not _FLOAT.search(text):
        return text
    # The encoder rounds a long decimal.
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_json, value)) + "]"
    if isinstance(value, dict):
        names = (_json(key if isinstance(key, str) else _json(key)) for key in value)
        return "{" + ",".join(map("{}:{}".format, names, map(_json, value.values()))) + "}"
    is_long = isinstance(value, LongNumber) and "/" not in value.text
    return str(Decimal(value.text)) if is_long else text
