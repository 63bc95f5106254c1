"""Reads Jepsen's `history.txt` and its log lines: process, type, function, value and error."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.history import edn
from splitbrain.history.op import NEMESIS, Op, op_from_record
from splitbrain.history.syntax import MAX_OPERATION_BYTES, TOO_LONG, CutOff
from splitbrain.history.text import decode, without_half_character

# A log that was copied from a web page has spaces that do not break.
_GAP = rb"(?:[ \t]|\xc2\xa0)"
# How an operation begins. A line that begins so must be a whole one.
_BEGINNING = rb"(?:\d{1,99}%s+:|:?[\w.-]{1,99}%s+:(?i:invoke|ok|fail|info)\b)" % (_GAP, _GAP)
_BARE = re.compile(rb"%s*(?=%s)" % (_GAP, _BEGINNING))
_LOGGED = re.compile(
    rb"jepsen\.(?:util|print)(?:%s+-|:)?%s+(?=%s|\d+\s*\Z|\d+\W*:(?:invoke|ok|fail|info)\b)"
    % (_GAP, _GAP, _BEGINNING)
)
_LOG_LINE = re.compile(
    rb"^(?:[\d \t:,.TZ+\[\]-]|\{\w+\})*+(?:TRACE|DEBUG|INFO|WARN|ERROR|FATAL)\b(?!:)", re.MULTILINE
)
_STUB = re.compile(rb":?[\w.-]+\s*(?::\w*)?")
_NEW_TEST = re.compile(rb"jepsen\.core\W+Running test")
_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
_COLUMNS = re.compile(r":?([\w.-]{1,99})\s+:(\w+)\s+(\S+)\s+(\S.*)", re.DOTALL)
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"')
_ELISION = re.compile(r"\s\.\.\.[\])}]")
_HEAD_BYTES = 300


@dataclass
class _Message:
    """An operation's line, and those that continue it."""

    number: int
    lines: list[bytes]


def is_log(data: bytes) -> bool:
    return _LOGGED.search(data) is not None


def read_columns(data: bytes, name: str, warnings: list[str]) -> list[Op]:
    data = _COLOUR.sub(b"", data)
    logged = is_log(data)
    in_log = logged or (_LOG_LINE.search(data) is not None and not _BARE.match(data))
    ops: list[Op] = []
    invoked: dict[Any, Any] = {}
    for message in _messages(data, name, logged=logged, in_log=in_log):
        try:
            op = _operation(message, name, in_log=in_log)
        except ValueError as error:
            if message.lines[-1].endswith(b"\n") or not ops:
                raise UsageError(f"{name}, line {message.number}: {error}") from None
            warnings.append(f"{name}, line {message.number}: the last operation is cut off")
            break
        if op.type == "invoke":
            invoked[op.process] = op.value
        elif op.value == "timed-out" and op.type != "ok":
            op.value, op.error = invoked.get(op.process), op.error or op.value
        ops.append(op)
    return ops


def _messages(data: bytes, name: str, *, logged: bool, in_log: bool) -> Iterator[_Message]:
    """Where operations are logged, a bare one is only quoted by some other message."""
    read_line = partial(io.BytesIO(data).readline, MAX_OPERATION_BYTES + 1)
    message, any_yet = None, False
    for number, line in enumerate(iter(read_line, b""), 1):
        if len(line) > MAX_OPERATION_BYTES:
            raise UsageError(f"{name}, line {number}: {TOO_LONG}")
        begins = _LOGGED.search(line[:_HEAD_BYTES]) if logged else _BARE.match(line)
        if begins or (in_log and _LOG_LINE.match(line)):
            if message:
                yield message
            message = _Message(number, [line[begins.end() :]]) if begins else None
            if any_yet and not begins and _NEW_TEST.search(line, 0, _HEAD_BYTES):
                raise UsageError(f"{name}, line {number}: a second test begins; check each alone")
            any_yet |= bool(begins)
        elif message and not in_log and not line.endswith(b"\n") and _STUB.fullmatch(line):
            yield message
            message = _Message(number, [line])
        elif message:
            message.lines.append(line)
        elif not in_log and not _is_blank(line):
            yield _Message(number, [line])
    if message:
        yield message


def _is_blank(line: bytes) -> bool:
    return line.strip()[:1] in b";#"


def _operation(message: _Message, name: str, *, in_log: bool) -> Op:
    first, *more = message.lines
    line = decode(without_half_character(first), name, partial(int, message.number))
    if (columns := _COLUMNS.match(line)) is None:
        raise ValueError(_no_format(line))
    process, kind, f, rest = columns.groups()
    following = b"".join(more).decode(errors="replace")
    try:
        try:
            value, error = _value_and_error(rest)
        except CutOff:
            value, error = _value_and_error(rest + following)
            more, following = [], ""
    except ValueError:
        if process != NEMESIS or not line.endswith("\n"):
            raise
        # A fault's value may be any Java object, and no checker looks at it.
        value, error, more, following = (rest + following).strip(), "", [], ""
    if error.strip() or (error.startswith("\t") and kind in ("fail", "info")):
        error += following
    elif not in_log:
        for number, stray in enumerate(more, message.number + 1):
            if not _is_blank(stray):
                cause = _no_format(stray.decode(errors="replace"))
                raise UsageError(f"{name}, line {number}: {cause}")
    record = {"process": process, "type": kind, "value": value}
    record["f"] = None if f == "nil" else f.removeprefix(":")
    record["error"] = error.replace("\r\n", "\n").strip().removeprefix(":") or None
    return op_from_record(record)


def _value_and_error(text: str) -> tuple[Any, str]:
    value, _, end = next(edn.values(text), (None, 0, 0))
    if "..." in text and _ELISION.search(_STRING.sub("", text[:end])):
        raise ValueError("the value was printed only in part; check history.edn instead")
    return value, text[end:]


def _no_format(line: str) -> str:
    return f"not EDN, JSON, CSV, or a process, type, function and value: {line.strip()[:60]!r}"
