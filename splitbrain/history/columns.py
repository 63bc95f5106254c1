"""Reads Jepsen's `history.txt` and its log lines: process, type, function, value and error."""

import io
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.history import edn
from splitbrain.history.op import Op, op_from_record
from splitbrain.history.syntax import MAX_OPERATION_BYTES, TOO_LONG
from splitbrain.history.text import decode, without_half_character

_COLUMNS = re.compile(r"\s*:?([\w-]{1,99})\s+:(\w+)\s+(\S+)\s+(\S.*)")
_LOGGER = re.compile(r"jepsen\.(?:util|print)(?: -|:)")
_LOG_LINE = re.compile(r"(?:[\d\s:,.T-]|\{\w+\})*+(?:TRACE|DEBUG|INFO|WARN|ERROR)\b")


def read_columns(data: bytes, name: str, warnings: list[str]) -> list[Op]:
    ops: list[Op] = []
    invoked: dict[Any, Any] = {}
    for number, line in _lines(data, name):
        try:
            op = _operation(line.removesuffix("\n"))
        except ValueError as error:
            if line.endswith("\n") or not ops:
                raise UsageError(f"{name}, line {number}: {error}") from None
            warnings.append(f"{name}, line {number}: the last operation is cut off")
            break
        if op is None:
            continue
        if op.type == "invoke":
            invoked[op.process] = op.value
        elif op.value == "timed-out" and op.type != "ok":
            op.value, op.error = invoked.get(op.process), op.error or op.value
        ops.append(op)
    return ops


def _lines(data: bytes, name: str) -> Iterator[tuple[int, str]]:
    read_line = partial(io.BytesIO(data).readline, MAX_OPERATION_BYTES + 1)
    for number, line in enumerate(iter(read_line, b""), 1):
        if len(line) > MAX_OPERATION_BYTES:
            raise UsageError(f"{name}, line {number}: {TOO_LONG}")
        yield number, decode(without_half_character(line), name, partial(int, number))


def _operation(line: str) -> Op | None:
    logged = _LOGGER.search(line, 0, 200) if _LOG_LINE.match(line) else None
    columns = _COLUMNS.match(line, logged.end() if logged else 0)
    if columns is None:
        # A log has other loggers' lines too, but an operation's line must be whole.
        if not line.strip() or line.lstrip()[0] in ";#" or (not logged and _LOG_LINE.match(line)):
            return None
        raise ValueError(f"not EDN, JSON, or a process, type, function and value: {line[:60]!r}")
    process, kind, f, rest = columns.groups()
    value, _, end = next(edn.values(rest), (None, 0, 0))
    record = {"process": int(process) if process.isdecimal() else process, "type": kind}
    error = rest[end:].strip().removeprefix(":") or None
    f = None if f == "nil" else f.removeprefix(":")
    return op_from_record(record | {"f": f, "value": value, "error": error})
