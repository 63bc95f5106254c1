"""Holds the same operations to the stronger promise of a single copy."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from splitbrain.checkers.causal.events import INSPECTION, KINDS, QUERY, UPDATES, read_events
from splitbrain.checkers.linearizable.check import check_linearizable
from splitbrain.checkers.linearizable.models import Model
from splitbrain.checkers.premise import checker, hashable
from splitbrain.checkers.verdict import Verdict
from splitbrain.history.history import History
from splitbrain.history.op import Op

Lists = tuple[tuple[Any, tuple[Any, ...]], ...]


@checker
def check_as_linearizable(history: History) -> Verdict:
    def step(state: Lists, op: Op) -> Any:
        lists = dict(state)
        if KINDS[op.f] in UPDATES:
            key, entry = hashable(op.value)
            lists[key] = (*lists.get(key, ()), entry)
            return tuple(sorted(lists.items(), key=lambda pair: repr(pair[0])))
        fits = op.type != "ok" or all(
            lists.get(key, ()) == (seen or ()) for _, key, seen in hashable(op.value)
        )
        return state if fits else Model.ILLEGAL

    model = Model((), step)
    keys = dict.fromkeys(key for event in read_events(history) for key, _ in event.lists)
    ops = list(_without_letters(history))
    # One key's part is far cheaper to search, and if that has no order, the whole has none.
    for key in keys:
        if (verdict := check_linearizable(History(_part(ops, key)), model)).valid is False:
            return verdict
    return check_linearizable(History(ops), model)


def _without_letters(history: History) -> Iterator[Op]:
    for op in history:
        if op.from_client and KINDS[op.f] == INSPECTION:
            yield replace(op, value=op.value[1] if op.type == "ok" else [])
        elif op.from_client and KINDS[op.f] in (*UPDATES, QUERY):
            yield op


def _part(ops: list[Op], key: Any) -> list[Op]:
    kept: dict[int, Op] = {}
    invoked: dict[Any, int] = {}
    for at, op in enumerate(ops):
        if op.type == "invoke":
            invoked[op.process] = at
        began = invoked[op.process]
        if KINDS[op.f] in UPDATES:
            if hashable(ops[began].value[0]) == key:
                kept[at] = op
        elif op.type == "ok" and (reads := [r for r in op.value if hashable(r[1]) == key]):
            kept |= {began: ops[began], at: replace(op, value=reads)}
    return [kept[at] for at in sorted(kept)]
