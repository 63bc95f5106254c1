"""Splits a history into one for each key."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import msgspec

from splitbrain.checkers.premise import IDLE, BrokenPremise, hashable, is_pair
from splitbrain.checkers.verdict import Verdict, first_of_each, merge, show, unknown
from splitbrain.history.history import History
from splitbrain.history.op import Op

_UNNAMED = object()


def check_each_key(history: History, check: Callable[[History], Verdict]) -> Verdict:
    """A key that was hardly used is a doubt only if every key is so."""
    used: list[Verdict] = []
    idle: list[Verdict] = []
    for key, ops in by_wrapped_key(history).items():
        verdict = check(History(ops))
        named = (
            replace(each, summary=f"Key {show(key)}: {each.summary}") for each in verdict.anomalies
        )
        doubts = tuple(f"key {show(key)}: {doubt}" for doubt in verdict.doubts)
        untested = IDLE.issuperset(verdict.doubts) or all(op.type != "ok" for op in ops)
        is_idle = verdict.valid == "unknown" and untested
        (idle if is_idle else used).append(replace(verdict, anomalies=tuple(named), doubts=doubts))
    if not used and not idle:
        return unknown("the history has no client operation")
    whole = merge(used or idle)
    stats = {"keys": len(used) + len(idle)} | ({"idle_keys": len(idle)} if idle else {})
    return replace(whole, anomalies=first_of_each(whole.anomalies), stats=stats)


def by_wrapped_key(history: History) -> dict[Any, list[Op]]:
    """Values are [key value], as Jepsen's independent tests have them, or else have a `key`."""
    if not is_wrapped(history):
        return by_key_field(history)
    ops = [op for op in history if op.from_client]
    keys: list[Any] = []
    running: dict[Any, int] = {}
    for at, op in enumerate(ops):
        began = running.pop(op.process, None)
        if op.type == "invoke":
            running[op.process], began = at, None
        if is_pair(op.value):
            key = hashable(op.value[0])
        elif began is not None and op.type != "ok":
            key = keys[began]
        elif op.type == "invoke" and op.f == "read" and op.value is None:
            # Such a read names its key only when it succeeds, and else shows nothing.
            key = _UNNAMED
        else:
            raise BrokenPremise(f"operation {op.index} has {show(op.value)}, not [key value]")
        if began is not None:
            if keys[began] is not _UNNAMED and keys[began] != key:
                raise BrokenPremise(f"operation {op.index} ends on another key than it began on")
            keys[began] = key
        keys.append(key)
    parts: dict[Any, list[Op]] = {}
    for op, key in zip(ops, keys, strict=True):
        if key is not _UNNAMED:
            value = op.value[1] if is_pair(op.value) else None
            parts.setdefault(key, []).append(msgspec.structs.replace(op, key=key, value=value))
    return parts


def by_key_field(history: History) -> dict[Any, list[Op]]:
    parts: dict[Any, list[Op]] = {}
    running: dict[Any, Any] = {}
    for op in history:
        if op.from_client:
            key = hashable(op.key)
            if op.type == "invoke":
                running[op.process] = key
            parts.setdefault(
                key if op.type == "invoke" else running.pop(op.process, key), []
            ).append(op)
    return parts


def keyed_by_value(history: History) -> History | None:
    """The history with its values for keys, if every call has one and they differ."""
    ops = [op for op in history if op.from_client]
    names = {hashable(op.value) for op in [op for op in ops if op.type == "invoke"] or ops}
    if len(names) < 2 or None in names:
        return None
    keyed, running = [], {}
    for op in ops:
        if op.type == "invoke":
            running[op.process] = op.value
        keyed.append(msgspec.structs.replace(op, key=running.get(op.process, op.value), value=None))
    return History(keyed)


def is_wrapped(ops: Iterable[Op]) -> bool:
    """Whether values hold their keys. Where operations have a `key` too, the two must agree."""
    for op in ops:
        if op.from_client and op.type in ("invoke", "ok"):
            if op.key is None:
                return True
            if not (is_pair(op.value) and op.value[0] == op.key):
                return False
    return True


def looks_independent(ops: Iterable[Op]) -> bool:
    """A plain object's read is invoked with nil, and a keyed one's with [key nil]."""
    asked = (op for op in ops if op.type == "invoke" and op.from_client)
    first = next((op.value for op in asked if op.f in ("read", "get", "acquire")), None)
    return is_pair(first) and first[1] is None


def require_unwrapped(ops: Iterable[Op]) -> None:
    """Ask this of a history that was not split by key."""
    if looks_independent(op for op in ops if op.key is None):
        raise BrokenPremise("its values are [key value], so check it with --independent")
