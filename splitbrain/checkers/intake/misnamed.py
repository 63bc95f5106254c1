"""Notices a field that goes by another name, which would leave nothing to check."""

from collections.abc import Iterable

from splitbrain.checkers.intake.vocabulary import LOCKING, READS, WRITES, Reading
from splitbrain.history.fields import advice, stand_ins
from splitbrain.history.op import Op

# Fields that the readers add themselves.
_OURS = ("call", "time")


def misnamed_field(ops: list[Op], reading: Reading) -> str | None:
    """Why no verdict on these clients' operations would mean anything."""
    if reading is Reading.PROTOCOL:
        return None
    if reading is Reading.AS_WRITTEN:
        # Any function may go without values, but not with one under another name.
        valued = {repr(op.f) for op in ops if op.value is not None}
        names = _likely("value", (op for op in ops if repr(op.f) not in valued))
        return f"some function has no value; {advice('value', names)}" if names else None
    return _value(ops) or _key(ops)


def missing_function(ops: list[Op]) -> str | None:
    """A transaction needs none, so this only explains a verdict of unknown."""
    if ops and all(op.f is None for op in ops) and (names := _likely("f", ops) or _others(ops)):
        return _missing("f", names if _likely("f", ops) else names[:1])
    return None


def missing_process(ops: list[Op]) -> str | None:
    """It matters only to a model that keeps each process's order."""
    if all(op.process is None for op in ops) and (names := _likely("process", ops)):
        return _missing("process", names)
    return None


def _value(ops: list[Op]) -> str | None:
    asked = [op for op in ops if op.type == "invoke" and op.f not in (*READS, *LOCKING)]
    ended = [op for op in ops if op.type == "ok" and op.f not in LOCKING]
    reads = [op for op in ended if op.f in READS]
    # A write's completion needs no value, and may carry a reply under any name.
    needy = asked + (reads if asked else ended)
    needy += [op for op in ended if op.f not in (*READS, *WRITES)]
    blank = [op for op in needy if op.value is None]
    likely = _likely("value", blank)
    if _all_blank(ops) and any(op.f not in READS for op in needy):
        return _missing("value", likely or _others(blank)[:1])
    if likely and not _all_blank(reads):
        # Beside reads that have values, a nil one with some other field is only a nil read.
        valued = {name for op in needy if op.value is not None for name in op.extra or ()}
        likely = [name for name in likely if name not in valued]
    if not likely and asked and reads and _all_blank(reads):
        likely = _only_on(reads, [op for op in ops if op.f not in READS or op.type != "ok"])
    if not likely and asked and _all_blank([op for op in ops if op.f not in READS]):
        likely = _only_on(asked, [op for op in ops if op.f in READS])
    if not likely:
        return None
    first = next(op for op in blank if likely[0] in map(str, op.extra or ()))
    return f"operation {first.index} has no value; {advice('value', likely)}"


def _key(ops: list[Op]) -> str | None:
    if any(op.key is not None for op in ops):
        return None
    locks = ["name"] if all(op.f in LOCKING for op in ops) else []
    for name in _likely("key", ops) + locks:
        # A key is known when the call begins. What only completions have is some result.
        asked = [op for op in ops if op.type == "invoke"] or ops
        if len({repr(op.extra[name]) for op in asked if op.extra and name in op.extra}) > 1:
            return f"{_missing('key', [name])}, and --independent for a model of one object"
    return None


def _only_on(ops: list[Op], others: list[Op]) -> list[str]:
    elsewhere = _others(others)
    return [name for name in _others(ops) if name not in elsewhere][:1]


def _all_blank(ops: list[Op]) -> bool:
    return all(op.value is None for op in ops)


def _missing(field: str, likely: list[str]) -> str:
    return f"no operation has the field {field}; {advice(field, likely)}"


def _likely(field: str, ops: Iterable[Op]) -> list[str]:
    return stand_ins(field, _others(ops))


def _others(ops: Iterable[Op]) -> list[str]:
    names = (name for op in ops for name, part in (op.extra or {}).items() if part is not None)
    return [str(name) for name in dict.fromkeys(names) if name not in _OURS]
