"""Gives each operation the one spelling that the built-in checkers know."""

import re
from typing import Any

from msgspec.structs import replace

from splitbrain.checkers.health import CRASH
from splitbrain.checkers.intake.booleans import apart
from splitbrain.checkers.intake.replies import are_steps, tidy_steps
from splitbrain.checkers.intake.vocabulary import FUNCTIONS, Reading
from splitbrain.checkers.premise import is_pair
from splitbrain.history.fields import word
from splitbrain.history.op import NEMESIS, Op

_CLIENT_LIKE = re.compile(r"client|worker|thread|proc|session|user|reader|writer|^[cpt]$")
_NODE_LIKE = re.compile(r"node|server|replica|site|host|leader|follower|^[nrs]$|^db$")
_NOT_LETTERS = re.compile(r"[\W\d_]+")


class ClientName(str):
    """`Op.from_client` takes the `info` of a plain string for a node's note, and not of this."""

    __slots__ = ()


def respelled(ops: list[Op], reading: Reading) -> list[Op]:
    if reading is not Reading.PROTOCOL:
        ops = _with_named_clients(ops, reading)
    if reading is Reading.AS_WRITTEN:
        return ops
    return [_respelled(op, reading) if op.from_client else op for op in ops]


def _respelled(op: Op, reading: Reading) -> Op:
    if reading is Reading.PROTOCOL:
        return replace(op, f=word(op.f))
    return replace(op, f=word(op.f), value=_tidy(apart(op.value)), key=apart(op.key))


def _tidy(value: Any) -> Any:
    if are_steps(value):
        return tidy_steps(value)
    if is_pair(value) and are_steps(value[1]):
        return [value[0], tidy_steps(value[1])]
    return value


def _with_named_clients(ops: list[Op], reading: Reading) -> list[Op]:
    """A named `info` line is a client's if it ends a call, or has a client's name and function."""
    names = {op.process for op in ops if type(op.process) is str and op.from_client}
    stems = {_stem(name) for name in names}
    functions = {word(op.f) for op in ops if op.from_client and isinstance(op.f, str)}
    running: dict[Any, Op] = {}

    def is_a_call(op: Op) -> bool:
        f, stem = word(op.f), _stem(op.process)
        if op.process in running and f in (None, word(running[op.process].f)):
            return True
        if isinstance(f, str) and f in functions:
            known = True
        elif reading is Reading.DATA:
            known = f in FUNCTIONS or are_steps(op.value)
        else:
            # Its function may be one that nobody else called.
            known = f != CRASH and op.process not in names and not _NODE_LIKE.search(stem)
            return known and (stem in stems or bool(_CLIENT_LIKE.search(stem)))
        alike = stem in stems or _CLIENT_LIKE.search(stem)
        return known and bool(alike or (names and not _NODE_LIKE.search(stem)))

    marked = []
    for op in ops:
        if not op.from_client and op.process != NEMESIS and is_a_call(op):
            op = replace(op, process=ClientName(op.process))
        if op.type == "invoke":
            running[op.process] = op
        elif op.from_client:
            running.pop(op.process, None)
        marked.append(op)
    return marked


def _stem(name: object) -> str:
    return _NOT_LETTERS.sub("", str(name)).lower()
