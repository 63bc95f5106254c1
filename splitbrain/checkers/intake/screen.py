"""Watches a history go by to its checker, and calls out at the first thing that is not tidy.

It keeps only the running calls, and adds no pass over the file. It may call out needlessly.
"""

from math import inf
from operator import attrgetter
from typing import Any

from splitbrain.checkers.health import CRASH
from splitbrain.checkers.intake import booleans
from splitbrain.checkers.intake.replies import (
    Contradiction,
    Declined,
    require_no_other_write,
    what_was_done,
)
from splitbrain.checkers.intake.vocabulary import LOCKING, READS, Reading
from splitbrain.history.fields import STAND_INS, folded, word
from splitbrain.history.op import NEMESIS, Op

_SUSPECT_FIELDS = STAND_INS["value"] | STAND_INS["key"] | STAND_INS["process"] | {"time"}
_EXTRA = attrgetter("extra")


class Untidy(Exception):
    pass


class Screen:
    def __init__(self, reading: Reading, *, may_hold_booleans: bool) -> None:
        self._reading = reading
        self._seeks_booleans = may_hold_booleans and reading is Reading.DATA
        self._running: dict[Any, Op] = {}
        self._index, self._time = -1, -inf
        self._f: Any = None
        self._called_out = False

    def look(self, ops: list[Op]) -> None:
        # A user's checker may have swallowed the first call.
        if self._called_out or not self._is_tidy(ops):
            self._called_out = True
            raise Untidy

    def _is_tidy(self, ops: list[Op]) -> bool:
        if self._seeks_booleans and booleans.may_be_among(
            [(op.value, op.key) for op in ops if op.process != NEMESIS]
        ):
            return False
        if any(map(_EXTRA, ops)) and any(map(_has_suspect_field, ops)):
            return False
        try:
            return self._is_in_order_and_paired(ops)
        except (Contradiction, Declined):
            return False

    def _is_in_order_and_paired(self, ops: list[Op]) -> bool:
        running, index, time, f = self._running, self._index, self._time, self._f
        is_data, finish = self._reading is Reading.DATA, self._running.pop
        for op in ops:
            if op.index <= index:
                return False
            index = op.index
            if op.time is not None:
                if op.time < time:
                    return False
                time = op.time
            if op.type == "invoke":
                if running.setdefault(op.process, op) is not op and op.process != NEMESIS:
                    return False
                continue
            asked = finish(op.process, None)
            if asked is None or op.f != f or op.type != "ok":
                if not self._is_tidy_end(asked, op):
                    return False
                if asked is None or op.process == NEMESIS:
                    continue
                f = op.f
            if asked.f != f or asked.key != op.key:
                return False
            if not is_data:
                continue
            request, reply = asked.value, op.value
            if request == reply:
                if request is None and f not in READS and f not in LOCKING:
                    return False
                continue
            # Nearly all that gets here is a transaction with its reads filled in.
            if f == "txn" and type(reply) is type(request) is list and len(reply) == len(request):
                at = 0
                try:
                    for kind, key, value in reply:
                        step = request[at]
                        at += 1
                        if key != step[1] or kind != step[0] or (kind != "r" and value != step[2]):
                            break
                    else:
                        continue
                except (LookupError, TypeError, ValueError):
                    return False
            if op.type != "ok":
                require_no_other_write(request, reply)
            elif what_was_done(f, request, reply) != reply:
                return False
        self._index, self._time, self._f = index, time, f
        return True

    def _is_tidy_end(self, asked: Op | None, op: Op) -> bool:
        if op.process == NEMESIS:
            return True
        if not op.from_client:
            return asked is None and (self._reading is Reading.PROTOCOL or op.f == CRASH)
        if asked is None and self._running:
            return False
        if asked is None and op.value is None and op.f not in READS and op.f not in LOCKING:
            return False
        return self._reading is Reading.AS_WRITTEN or bool(op.f == word(op.f))


def _has_suspect_field(op: Op) -> bool:
    if not op.extra or op.process == NEMESIS:
        return False
    return op.value is None or not _SUSPECT_FIELDS.isdisjoint(map(folded, op.extra))
