"""One line of a history, as Jepsen has it."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec

from splitbrain.history.fields import advice, stand_ins, word
from splitbrain.history.numbers import exactly

OpType = Literal["invoke", "ok", "fail", "info"]
TYPES = ("invoke", "ok", "fail", "info")
NEMESIS = "nemesis"
# Any other spelling of a process is left to `op_from_record`.
_Name = Annotated[str, msgspec.Meta(pattern=r"^(?!\d+$|(?!nemesis$):?(?i:nemesis)$)")]
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[+-][\d:]{2,5})?")


class Op(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True, kw_only=True, gc=False):
    """An invocation, or its end: `ok`, `fail` (it had no effect) or `info` (nobody knows)."""

    index: int = -1
    time: int | None = None
    type: OpType
    process: int | _Name | None = None
    f: Any = None
    value: Any = None
    key: Any = None
    error: Any = None
    # "probe" or "final" for the operations that follow healing.
    phase: Any = None
    # The node that the client spoke to.
    node: Any = None
    extra: dict[Any, Any] | None = None

    @property
    def from_client(self) -> bool:
        """Faults and nodes' events are `info` lines of a named process. All else is a client's."""
        return type(self.process) is not str or (self.type != "info" and self.process != NEMESIS)

    def as_record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"index": self.index, "time": self.time, "type": self.type}
        record |= {"process": self.process, "f": self.f, "value": self.value}
        record |= {"key": self.key, "error": self.error, "phase": self.phase, "node": self.node}
        kept = {name: part for name, part in record.items() if part is not None or name == "value"}
        return kept | (self.extra or {})


_FIELDS = frozenset(Op.__struct_fields__) - {"extra"}


def op_from_record(record: object) -> Op:
    """Build an operation from a parsed map, keeping the fields that we do not know."""
    if not isinstance(record, Mapping):
        raise ValueError(f"an operation must be a map, not {_brief(record)}")
    if "type" not in record:
        record = {word(n) if word(n) in _FIELDS else n: part for n, part in record.items()}
    fields = {name: part for name, part in record.items() if name in _FIELDS}
    extra = {name: part for name, part in record.items() if name not in _FIELDS}
    if fields.get("type") not in TYPES:
        fields["type"] = _type_of(record)
    if type(index := fields.get("index")) is not int:
        fields["index"] = -1 if index is None else _whole("index", index)
    if type(time := fields.get("time")) is not int and time is not None:
        fields["time"] = int(time := read_time("time", time))
        if time != fields["time"]:
            # The fraction may be all that orders the operations.
            extra["time"] = time
    if type(process := fields.get("process")) is not int and process is not None:
        fields["process"] = _process(process)
    return Op(**fields, extra=extra or None)


def exact_time(op: Op) -> float | None:
    time: float | None = op.extra.get("time", op.time) if op.extra else op.time
    return time


def read_time(name: str, time: Any) -> float:
    """A number, or a date and time of day as nanoseconds."""
    if isinstance(time, str) and (parts := _DATE.fullmatch(time.strip())):
        moment = datetime.fromisoformat(parts[1] + (parts[3] or "Z"))
        return int(moment.timestamp()) * 10**9 + int((parts[2] or "").ljust(9, "0")[:9])
    if isinstance(time, str) and time.isdecimal() and len(time) < 30:
        return int(time)
    if isinstance(time, bool) or not isinstance(time, int | float) or not abs(time) < 1e30:
        raise ValueError(f"{name} must be a number or an ISO 8601 date, not {_brief(time)}")
    return time


def _type_of(record: Mapping[Any, Any]) -> Any:
    if (kind := word(record.get("type"))) in TYPES:
        return kind
    likely = [str(name) for name, part in record.items() if word(part) in TYPES]
    if "type" not in record:
        hint = advice("type", likely or stand_ins("type", record))
        raise ValueError(f"the operation has no type: {_brief(record)}; {hint}")
    hint = f"; {advice('type', likely)}" if likely else ""
    raise ValueError(f"type must be invoke, ok, fail or info, not {_brief(record['type'])}{hint}")


def _process(process: Any) -> int | str:
    if not isinstance(process, str):
        return _whole("process", process)
    # Taken for a name, a client's number in quotes would hide all its operations from checkers.
    if process.isdecimal():
        return int(process)
    return NEMESIS if word(process) == NEMESIS else process


def _whole(name: str, number: Any) -> int:
    if isinstance(number, float) and number.is_integer():
        return int(exactly(number))
    if isinstance(number, str) and number.isdecimal():
        return int(number)
    raise ValueError(f"{name} must be a whole number, not {_brief(number)}")


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
