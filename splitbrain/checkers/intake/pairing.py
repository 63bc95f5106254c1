"""Pairs each completion with its invocation, and holds the two against each other."""

from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from splitbrain.checkers.intake.replies import (
    Contradiction,
    Declined,
    require_no_other_write,
    what_was_done,
)
from splitbrain.checkers.intake.vocabulary import Reading
from splitbrain.checkers.verdict import show
from splitbrain.history.fields import advice, stand_ins, word
from splitbrain.history.op import Op


class Unpairable(Exception):
    """Nothing tells which call a completion ends."""


@dataclass
class Paired:
    ops: list[Op] = field(default_factory=list)
    # For each completion that contradicts its invocation: its position, and the invocation.
    contradicted: dict[int, Op] = field(default_factory=dict)

    def distrusted(self) -> list[Op]:
        """The history in which nobody knows what came of the contradicted calls."""
        ops = list(self.ops)
        for at, asked in self.contradicted.items():
            ops[at] = replace(ops[at], type="info", f=asked.f, key=asked.key, value=asked.value)
        return ops

    def doubt(self) -> str:
        at, asked = next(iter(self.contradicted.items()))
        others = len(self.contradicted) - 1
        return (
            f"a completion contradicts its invocation: operation {asked.index} of process"
            f" {asked.process} asked for {_label(asked)}, but operation {self.ops[at].index} ends"
            f" it as {_label(self.ops[at])}{f', and so do {others} more' * bool(others)}."
            " A client must return the whole request, with only its reads filled in"
        )


def paired(ops: list[Op], reading: Reading) -> Paired:
    result = Paired()
    running: dict[Any, Op] = {}
    overlapping: dict[Any, tuple[Op, Op]] = {}
    # Successes with no invocation, and the calls that were running at each.
    strays: list[tuple[Op, list[Op]]] = []
    for op in ops:
        if not op.from_client:
            pass
        elif op.type == "invoke":
            if op.process in running:
                overlapping[op.process] = running[op.process], op
                if op.process is None:
                    raise Unpairable(_overlap(*overlapping[None]))
            running[op.process] = op
        elif (asked := running.pop(op.process, None)) is not None:
            try:
                op = _completed(asked, op, reading)
            except Contradiction:
                result.contradicted[len(result.ops)] = asked
        elif op.process in overlapping:
            # So the earlier call had not been abandoned after all.
            raise Unpairable(_overlap(*overlapping[op.process]))
        elif op.type == "ok" and running:
            strays.append((op, list(running.values())))
        result.ops.append(op)
    for stray, under_way in strays:
        for asked in under_way:
            if running.get(asked.process) is asked and _could_end(stray, asked):
                raise Unpairable(
                    f"operation {stray.index} of process {show(stray.process)} has no invocation,"
                    f" and operation {asked.index} of process {show(asked.process)} no end:"
                    " the two lines of a call must name the same process"
                )
    return result


def _could_end(end: Op, asked: Op) -> bool:
    try:
        _completed(asked, end, Reading.DATA)
    except Contradiction:
        return False
    return True


def _completed(asked: Op, end: Op, reading: Reading) -> Op:
    if None not in (asked.f, end.f) and word(asked.f) != word(end.f):
        raise Contradiction
    keyed = asked.key is not None or reading is Reading.DATA
    if keyed and end.key is not None and end.key != asked.key:
        raise Contradiction
    if (end.f is None and asked.f is not None) or (end.key is None and asked.key is not None):
        end = replace(end, f=end.f or asked.f, key=end.key if asked.key is None else asked.key)
    if reading is not Reading.DATA:
        return end
    if end.type != "ok":
        require_no_other_write(asked.value, end.value)
        return end
    try:
        value = what_was_done(end.f, asked.value, end.value)
    except Declined:
        return replace(end, type="fail", value=asked.value)
    return end if value is end.value else replace(end, value=value)


def _overlap(first: Op, second: Op) -> str:
    both = f"operations {first.index} and {second.index} run at once"
    hint = advice("process", stand_ins("process", first.extra or ()) or _varying(first, second))
    if first.process is None:
        return f"{both} and have no process, so they cannot be paired with their ends; {hint}"
    return f"{both} in process {first.process}, but each client needs a process of its own; {hint}"


def _varying(first: Op, second: Op) -> list[str]:
    theirs = second.extra or {}
    return [str(name) for name, part in (first.extra or {}).items() if theirs.get(name) != part][:1]


def _label(op: Op) -> str:
    place = "" if op.key is None else f" on key {show(op.key)}"
    return f"{op.f or 'a call of'} {show(op.value)}{place}"
