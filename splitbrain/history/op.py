"""One line of a history, as Jepsen has it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec

OpType = Literal["invoke", "ok", "fail", "info"]
NEMESIS = "nemesis"
_Name = Annotated[str, msgspec.Meta(pattern=r"\D")]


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
    fields = {name: part for name, part in record.items() if name in _FIELDS}
    if "type" not in fields:
        raise ValueError(f"the operation has no type: {_brief(record)}")
    if fields["type"] not in ("invoke", "ok", "fail", "info"):
        raise ValueError(f"type must be invoke, ok, fail or info, not {_brief(fields['type'])}")
    if fields.get("index") is None:
        fields["index"] = -1
    if isinstance(fields.get("time"), float) and abs(fields["time"]) < 1e30:
        fields["time"] = int(fields["time"])
    # Taken for a name, a client's number in quotes would hide all its operations from checkers.
    if isinstance(fields.get("process"), str) and fields["process"].isdecimal():
        fields["process"] = int(fields["process"])
    for name, kinds in (("index", (int,)), ("time", (int,)), ("process", (int, str))):
        if fields.get(name) is not None and type(fields[name]) not in kinds:
            raise ValueError(f"{name} must be a whole number, not {_brief(fields[name])}")
    extra = {name: part for name, part in record.items() if name not in _FIELDS}
    return Op(**fields, extra=extra or None)


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
