"""Reads histories whose operations are maps, EDN or JSON, a block at a time."""

import contextlib
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import msgspec

from splitbrain.errors import UsageError
from splitbrain.history import edn
from splitbrain.history.brackets import end_of_whole_operations
from splitbrain.history.bulk import Rewriter
from splitbrain.history.history import Block
from splitbrain.history.numbers import read_decimal
from splitbrain.history.op import Op, op_from_record
from splitbrain.history.syntax import (
    MAX_NESTING,
    MAX_OPERATION_BYTES,
    TOO_DEEP,
    TOO_LONG,
    CutOff,
    Malformed,
    nests_too_deeply,
)
from splitbrain.history.text import decode, without_half_character

_BLOCK_BYTES = 1 << 17
_SAMPLE_BYTES = 1 << 13
_LINE_BOUNDARY = re.compile(rb"\}[ ,\t\r]*\n")
_ANY_BOUNDARY = re.compile(rb"\}(?=[\s,]*[{#])")
_NEW_LINE_OF_MAP = re.compile(r"\n ?[{#]")
_TYPE_FIELD = re.compile(r'[:"]type"?[\s,:]+"?:?(?:invoke|ok|fail|info)\b', re.IGNORECASE)
_LINE_EDGES = re.compile(rb"[ ,\t\r]*\n[ \t]*")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ONE_KIND_OF_BRACKET = bytes.maketrans(b"{}", b"[]")
_OPS = msgspec.json.Decoder(Op, float_hook=read_decimal)
_RECORDS = msgspec.json.Decoder(float_hook=read_decimal)
_UNREADABLE = (ValueError, RecursionError)

AsOp = Callable[[Any], Op]


class MapReader(ABC):
    """Tries the fast decoder on each block, then on each of its lines, then the complete reader."""

    def __init__(
        self, data: bytes, name: str, warnings: list[str], as_op: AsOp = op_from_record
    ) -> None:
        self._data, self._name, self._warnings, self._as_op = data, name, warnings, as_op

    def first_records(self, start: int, end: int) -> Iterator[Any]:
        """For a look at their shape. Whatever is malformed is reported when it is read."""
        text = self._data[start : min(end, start + _BLOCK_BYTES)].decode(errors="replace")
        with contextlib.suppress(*_UNREADABLE):
            yield from (record for record, _, _ in self._values(text))

    def blocks(self, start: int, end: int) -> Iterator[tuple[list[Op], Block]]:
        """Each block's operations, and the way to decode them again."""
        while start < end:
            ops, cut = self._block(start, end)
            yield ops, partial(self._again, start, cut)
            start = cut

    def _as_json(self, text: bytes) -> bytes:
        return text

    def _learn(self, text: bytes) -> None:  # noqa: B027
        """Prepare `_as_json` for text that it got wrong."""

    @abstractmethod
    def _values(self, text: str) -> Iterable[tuple[Any, int, int]]: ...

    def _again(self, start: int, end: int) -> list[Op]:
        return self._quickly(self._data[start:end]) or self._completely(start, end, at_end=False)[0]

    def _block(self, start: int, end: int) -> tuple[list[Op], int]:
        for cut in self._cuts(start, end):
            ops = self._quickly(self._data[start:cut])
            if ops is None:
                ops, cut = self._completely(start, cut, at_end=cut == end)
            if cut > start:
                return ops, cut
        raise self._refusal(self._line(start), TOO_LONG)

    def _cuts(self, start: int, end: int) -> Iterator[int]:
        """Likely ends of an operation, ever further off. Reading shows whether each is one."""
        data, size = self._data, _BLOCK_BYTES
        near = start + size, min(end, start + 2 * size)
        if found := _LINE_BOUNDARY.search(data, *near) or _ANY_BOUNDARY.search(data, *near):
            yield found.end()
        # Counting brackets is far quicker than decoding an operation that proves too long.
        while size < MAX_OPERATION_BYTES:
            size = min(4 * size, MAX_OPERATION_BYTES)
            if start + size >= end:
                yield end
                return
            try:
                yield end_of_whole_operations(data, start, start + size)
            except Malformed as error:
                raise self._refusal(self._line(error.offset), error) from None

    def _quickly(self, text: bytes) -> list[Op] | None:
        if not _is_shallow(text):
            return None
        if (ops := self._decoded(self._as_json(text))) is not None:
            return ops
        ends_a_line = text.endswith(b"\n")
        text = _LINE_EDGES.sub(b"\n", text).strip(b" ,\t\r\n")
        self._learn(text)
        rewritten = self._as_json(text)
        if (ops := self._decoded(rewritten)) is not None:
            return ops
        if not ends_a_line:
            # The block may end inside a comment, which only the complete reader can tell.
            return None
        ops = []
        for line, original in zip(rewritten.split(b"\n"), text.split(b"\n"), strict=True):
            if (found := self._decoded(line)) is None:
                try:
                    found = [self._as_op(each[0]) for each in self._values(original.decode())]
                except _UNREADABLE:
                    return None
            ops += found
        return ops

    def _decoded(self, json_lines: bytes) -> list[Op] | None:
        try:
            if self._as_op is op_from_record:
                with contextlib.suppress(msgspec.ValidationError):
                    return _OPS.decode_lines(json_lines)
            return [self._as_op(record) for record in _RECORDS.decode_lines(json_lines)]
        except _UNREADABLE:
            return None

    def _completely(self, start: int, end: int, *, at_end: bool) -> tuple[list[Op], int]:
        """The whole operations in a stretch, and where the last of them ends."""
        raw = self._data[start:end]
        text = decode(without_half_character(raw), self._name, partial(self._line, start))
        ops, done = [], 0
        try:
            for record, begins, ends in self._values(text):
                try:
                    ops.append(self._as_op(record))
                except ValueError as error:
                    raise Malformed(str(error), begins) from None
                done = ends
        except Malformed as error:
            line = self._line(start) + text.count("\n", 0, error.offset)
            if isinstance(error, CutOff) and not at_end:
                return ops, start + len(text[:done].encode())
            if not isinstance(error, CutOff) or _holds_more_operations(text[error.offset :]):
                cause = "this operation is never closed" if isinstance(error, CutOff) else error
                raise self._refusal(line, cause) from None
            self._warnings.append(f"{self._name}, line {line}: the last operation is cut off")
        else:
            # A comment that runs past the end of the stretch must be read again whole.
            if not at_end and text[done:].rpartition("\n")[2].strip(" ,\t\r"):
                return ops, start + len(text[:done].encode())
        return ops, end

    def _line(self, offset: int) -> int:
        return self._data.count(b"\n", 0, offset) + 1

    def _refusal(self, line: int, cause: object) -> UsageError:
        return UsageError(f"{self._name}, line {line}: {cause}")


def _holds_more_operations(unclosed: str) -> bool:
    """A crash cuts one operation short. A bracket that is missing swallows all that follow."""
    return bool(_NEW_LINE_OF_MAP.search(unclosed)) or len(_TYPE_FIELD.findall(unclosed)) > 1


def _is_shallow(text: bytes) -> bool:
    """A quick test that may fail for brackets inside strings. The complete reader is exact."""
    brackets = text.translate(_ONE_KIND_OF_BRACKET, _NOT_BRACKETS)
    for _ in range(MAX_NESTING):
        if len(inner := brackets.replace(b"[]", b"")) == len(brackets):
            return len(inner) < MAX_NESTING
        brackets = inner
    return False


class EdnReader(MapReader):
    def __init__(
        self, data: bytes, name: str, warnings: list[str], as_op: AsOp = op_from_record
    ) -> None:
        super().__init__(data, name, warnings, as_op)
        self._rewriter = Rewriter()
        self._rewriter.learn(data[:_SAMPLE_BYTES])

    def _as_json(self, text: bytes) -> bytes:
        return self._rewriter.to_json(text)

    def _learn(self, text: bytes) -> None:
        self._rewriter.learn(text)

    def _values(self, text: str) -> Iterable[tuple[Any, int, int]]:
        return edn.values(text)


class JsonReader(MapReader):
    _GAP = re.compile(r"(?:[\s,]+|(?:;|#|//)[^\n]*)*+")
    _DECODER = json.JSONDecoder(parse_float=read_decimal)

    def _values(self, text: str) -> Iterator[tuple[Any, int, int]]:
        end = 0
        while (gap := self._GAP.match(text, end)) and (start := gap.end()) < len(text):
            try:
                value, end = self._DECODER.raw_decode(text, start)
                if nests_too_deeply(value):
                    raise RecursionError
            except json.JSONDecodeError as error:
                # The decoder blames the start of a string or word that the text cuts short.
                if re.fullmatch(r'"(?:[^"\\\n]|\\.)*\\?\s*|[\w.+-]*\s*', text[error.pos :]):
                    raise CutOff("the text ends inside an operation", start) from None
                raise Malformed(f"not JSON: {error.msg}", error.pos) from None
            except RecursionError:
                raise Malformed(TOO_DEEP, start) from None
            except ValueError as error:
                raise Malformed(str(error)[:80], start) from None
            yield value, start, end
