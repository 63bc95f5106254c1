"""Decides sequential consistency quickly where no register is given one value twice.

Each read then names its write, and the question is the serializability, with sessions, of
transactions of one operation.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.linearizable.impossible import NOTHING
from splitbrain.history.history import History
from splitbrain.history.op import Op


class Access(NamedTuple):
    call: Call
    register: int
    # The value that the register must hold before, and the one that it holds after.
    needs: Any
    makes: Any


def unorderable(programs: Sequence[Sequence[Access]], initial: Any) -> list[Op] | None:
    """Operations that no order fits, or [] if there is an order. None if this way cannot tell."""
    from splitbrain.checkers.transactions.rw_register import check_rw_register

    every = [each for program in programs for each in program]
    writes = [each for each in every if each.makes is not NOTHING]
    writers = {(each.register, each.makes): each for each in writes}
    if len(writers) < len(writes) or any(each.makes == initial for each in writes):
        return None
    # A write that timed out took effect if one that did depends on it. The rest can be left out.
    acted = [each for each in every if each.call.op.type == "ok"]
    known = set(map(id, acted))
    for each in acted:
        writer = writers.get((each.register, each.needs))
        if writer is None and each.needs is not NOTHING and each.needs != initial:
            return None
        if writer is not None and id(writer) not in known:
            known.add(id(writer))
            acted.append(writer)
    acted.sort(key=lambda each: each.call.start)
    process = {id(each): number for number, program in enumerate(programs) for each in program}
    numbers = {version: number for number, version in enumerate(writers)}
    ops = []
    for each in acted:
        steps = [
            [f, each.register, numbers.get((each.register, value))]
            for f, value in (("r", each.needs), ("w", each.makes))
            if value is not NOTHING
        ]
        ops += [
            Op(type=kind, process=process[id(each)], f="txn", value=steps)
            for kind in ("invoke", "ok")
        ]
    verdict = check_rw_register(History(ops), ("strong-session-serializable",))
    if verdict.valid is not False:
        return [] if verdict.valid is True else None
    blamed = next((each.ops for each in verdict.anomalies if each.ops), ())
    return [acted[op.index // 2].call.op for op in blamed] or None
