"""A sequence of operations that need not fit in memory as objects."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, count
from typing import TYPE_CHECKING, Any

from splitbrain.errors import UsageError
from splitbrain.history.op import Op, op_from_record

if TYPE_CHECKING:
    import pandas as pd

Block = Callable[[], list[Op]]

# Blocks that start before this position stay decoded. Later ones are decoded on each pass.
_KEPT_OPERATIONS = 40_000
_RECENT_BLOCKS = 16


class History:
    """Operations in the order in which they happened. Iterate over it, or index it by position."""

    def __init__(self, ops: Iterable[Op | Mapping[str, Any]] = ()) -> None:
        whole = [_as_op(position, op) for position, op in enumerate(ops)]
        self.warnings: list[str] = []
        # What the reader saw that leaves no verdict safe.
        self.doubts: list[str] = []
        self._text: bytes | None = None
        self._blocks: list[Block] = [lambda: whole]
        self._starts = [0, len(whole)]
        self._unread: Iterator[tuple[list[Op], Block]] = iter(())
        self._failure: BaseException | None = None
        self._recent: dict[int, list[Op]] = {}
        _numbered(whole, 0)

    @classmethod
    def _of_blocks(
        cls, blocks: Iterator[tuple[list[Op], Block]], warnings: list[str], text: bytes
    ) -> History:
        """`blocks` gives each block's operations, and the way to decode them again."""
        history = cls()
        history._unread, history.warnings, history._text = blocks, warnings, text
        return history

    def __iter__(self) -> Iterator[Op]:
        return chain.from_iterable(self._every_block())

    def __len__(self) -> int:
        while self._block(len(self._blocks)) is not None:
            pass
        return self._starts[-1]

    def __getitem__(self, position: int) -> Op:
        size = len(self)
        if not -size <= position < size:
            raise IndexError(position)
        position %= size
        number = bisect_right(self._starts, position) - 1
        if number not in self._recent:
            if len(self._recent) == _RECENT_BLOCKS:
                del self._recent[next(iter(self._recent))]
            self._recent[number] = self._block(number) or []
        return self._recent[number][position - self._starts[number]]

    def pairs(self) -> list[tuple[Op | None, Op | None]]:
        """Each client operation as (invocation, completion), by its first line. Either may lack."""
        pairs: list[tuple[Op | None, Op | None]] = []
        running: dict[object, int] = {}
        for op in self:
            if not op.from_client:
                began = pairs[running[op.process]][0] if op.process in running else None
                # A named client's timeout looks like a node's note, but ends a call.
                if began is None or began.f != op.f:
                    continue
            if op.type == "invoke":
                running[op.process] = len(pairs)
                pairs.append((op, None))
            elif (slot := running.pop(op.process, None)) is None:
                pairs.append((None, op))
            else:
                pairs[slot] = (pairs[slot][0], op)
        return pairs

    def to_frame(self) -> pd.DataFrame:
        """A row for each operation. Completions have a `latency` in seconds."""
        import pandas as pd

        began: dict[object, int | None] = {}
        rows = []
        for op in self:
            start = began.pop(op.process, None)
            if op.type == "invoke":
                began[op.process], start = op.time, None
            latency = None if start is None or op.time is None else (op.time - start) / 1e9
            rows.append(op.as_record() | {"latency": latency})
        usual = ["index", "time", "type", "process", "f", "value", "latency"]
        others = dict.fromkeys(name for row in rows for name in row if name not in usual)
        return pd.DataFrame(rows, columns=[*usual, *others])

    def _every_block(self) -> Iterator[list[Op]]:
        for number in count():
            if (ops := self._block(number)) is None:
                return
            yield ops

    def _block(self, number: int) -> list[Op] | None:
        """A block that was read before, or the next one, or None after the last."""
        if number < len(self._blocks):
            return _numbered(self._blocks[number](), self._starts[number])
        # A generator that has raised looks finished, and a history must never look shorter.
        if self._failure is not None:
            raise self._failure
        try:
            ops, again = next(self._unread)
        except StopIteration:
            return None
        except BaseException as failure:
            self._failure = failure
            raise
        start = self._starts[-1]
        self._blocks.append((lambda: ops) if start < _KEPT_OPERATIONS else again)
        self._starts.append(start + len(ops))
        return _numbered(ops, start)


class Watched(History):
    """Another history, whose blocks are each shown to `watch` before their first use."""

    def __init__(self, source: History, watch: Callable[[list[Op]], None]) -> None:
        super().__init__()
        self._source, self._watch, self._watched = source, watch, 0
        self.warnings = source.warnings

    def __len__(self) -> int:
        self.watch_the_rest()
        return len(self._source)

    def __getitem__(self, position: int) -> Op:
        return self._source[position]

    def watch_the_rest(self) -> None:
        while self._block(self._watched) is not None:
            pass

    def _block(self, number: int) -> list[Op] | None:
        ops = self._source._block(number)
        if ops is not None and number == self._watched:
            self._watch(ops)
            self._watched += 1
        return ops


def may_hold_booleans(history: History) -> bool:
    """A search of the file's text is far quicker than a look at each value."""
    return history._text is None or b"true" in history._text or b"false" in history._text


def _numbered(ops: list[Op], start: int) -> list[Op]:
    for position, op in enumerate(ops, start):
        if op.index < 0:
            op.index = position
        if op.node is not None:
            # Programs written for the first release look for it there.
            op.extra = {**(op.extra or {}), "node": op.node}
    return ops


def _as_op(position: int, op: Op | Mapping[str, Any]) -> Op:
    try:
        return op if isinstance(op, Op) else op_from_record(op)
    except ValueError as error:
        raise UsageError(f"operation {position}: {error}") from None
