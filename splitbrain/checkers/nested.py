"""Nested list-append transactions, in which a step may be ["sub", "commit" or "abort", steps]."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from splitbrain.checkers.premise import BrokenPremise, checker, hashable
from splitbrain.checkers.transactions.models import ruled_out
from splitbrain.checkers.transactions.terms import USUAL, Terms
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, merge, show
from splitbrain.history.history import History
from splitbrain.history.op import Op


def _leaves(steps: Any, aborted: bool = False) -> Iterator[tuple[list[Any], bool]]:
    """Each read and append, and whether a subtransaction around it aborted."""
    if not isinstance(steps, list) or not all(isinstance(s, list) and len(s) == 3 for s in steps):
        raise BrokenPremise(f"{show(steps)} is not a list of steps")
    for step in steps:
        f, key, value = step
        if f == "sub" and key in ("commit", "abort"):
            yield from _leaves(value, aborted or key == "abort")
        elif f == "append" or (f == "r" and isinstance(value, list | None)):
            yield step, aborted
        else:
            raise BrokenPremise(f"{show(step)} is not an append, a read or a subtransaction")


def flatten(history: History) -> History:
    """What counts for other transactions: the steps that committed to the top.

    An aborted append that somebody reads then looks like a value that nobody wrote.
    """

    def flat(op: Op) -> Op:
        try:
            return replace(op, value=[step for step, aborted in _leaves(op.value) if not aborted])
        except BrokenPremise:
            return op

    return History(flat(op) if op.from_client else op for op in history)


@checker
def check_subtransactions(history: History) -> Verdict:
    """Inside a transaction, a read shows the appends that stand and none that were undone."""
    ops = [op for op in history if op.from_client and op.value is not None]
    undone = {append: op for op in ops for append in _appends(op, aborted=True)}
    for op in ops:
        # A read of such an element could be of the append that stands.
        for key, value in undone.keys() & _appends(op, aborted=False) if op.type == "ok" else ():
            raise BrokenPremise(f"{show(value)} is appended twice to key {show(key)}")
    found = (each for op in ops if op.type == "ok" for each in _walk(op, op.value, {}, undone))
    anomalies = first_of_each(found)
    refuted = ruled_out(each.type for each in anomalies)
    return Verdict(anomalies, (), refuted, {"aborted_appends": len(undone)})


def _appends(op: Op, *, aborted: bool) -> list[tuple[Any, Any]]:
    leaves = _leaves(op.value)
    return [hashable(step[1:]) for step, fate in leaves if fate == aborted and step[0] == "append"]


def _walk(
    op: Op, steps: list[Any], own: dict[Any, tuple[Any, ...]], undone: dict[Any, Op]
) -> Iterator[Anomaly]:
    for f, key, value in steps:
        key = hashable(key)
        mine = own.get(key, ())
        if f == "sub":
            yield from _walk(op, value, dict(own) if key == "abort" else own, undone)
        elif f == "append":
            own[key] = (*mine, hashable(value))
        else:
            read = hashable(value or ())
            for element in (each for each in read if (key, each) in undone and each not in mine):
                writer = undone[key, element]
                summary = (
                    f"T{op.index} read {show(element)} in key {show(key)}, but the subtransaction"
                    f" of T{writer.index} that appended it had aborted."
                )
                ops = (op,) if writer is op else (writer, op)
                yield Anomaly("G1a", summary, ops, details={"key": key, "values": [element]})
            if mine and read[-len(mine) :] != mine:
                summary = f"T{op.index} read key {show(key)} as {show(read)}"
                summary += f" after appending {show(mine)}."
                yield Anomaly("internal", summary, (op,), details={"key": key, "values": mine})


def check_nested(
    history: History, models: Sequence[str], terms: Terms = USUAL, flat: History | None = None
) -> Verdict:
    """`flat` spares a caller who has flattened the history already a second pass."""
    from splitbrain.checkers.transactions.list_append import check_list_append

    inside = check_subtransactions(history)
    # Flattening hides who appended an aborted value, and `inside` has named them.
    aborted = "G1a" in inside.anomaly_types
    if aborted:
        terms = dataclasses.replace(terms, allow=(*terms.allow, "garbage-read"))
    outside = check_list_append(flatten(history) if flat is None else flat, models, terms)
    if aborted:
        waived = tuple(each for each in outside.waived if each.type != "garbage-read")
        refuted = ruled_out([each.type for each in outside.anomalies + waived] + ["G1a"])
        outside = dataclasses.replace(outside, ruled_out=refuted, waived=waived)
    return merge([inside, outside])
