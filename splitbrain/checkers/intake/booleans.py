"""Python holds `True` equal to 1, so checkers get stand-ins that are equal to nothing else."""

from dataclasses import fields, is_dataclass, replace
from enum import Enum
from typing import Any

import msgspec

from splitbrain.history.op import Op


class Truth(Enum):
    FALSE = "false"
    TRUE = "true"

    def __repr__(self) -> str:
        return self.value

    __str__ = __repr__


def apart(value: Any) -> Any:
    kind = type(value)
    if kind is bool:
        return Truth.TRUE if value else Truth.FALSE
    if kind is list or kind is tuple:
        return kind([part if type(part) is int else apart(part) for part in value])
    return {apart(key): apart(part) for key, part in value.items()} if kind is dict else value


def may_be_among(values: list[Any]) -> bool:
    """A quick test, which a string can set off too."""
    try:
        text = msgspec.json.encode(values)
    except (TypeError, ValueError, OverflowError):
        return True
    return b"true" in text or b"false" in text


def restored(value: Any) -> Any:
    """A verdict, or any part of one, with real booleans again."""
    kind = type(value)
    if kind is Truth:
        return value is Truth.TRUE
    if kind is list or kind is tuple:
        return kind([part if type(part) is int else restored(part) for part in value])
    if kind is dict:
        return {restored(key): restored(part) for key, part in value.items()}
    if kind is Op:
        process = str(value.process) if isinstance(value.process, str) else value.process
        changed = {"value": restored(value.value), "key": restored(value.key), "process": process}
        return msgspec.structs.replace(value, **changed)
    if is_dataclass(value) and not isinstance(value, type):
        parts = {each.name: getattr(value, each.name) for each in fields(value) if each.init}
        return replace(value, **restored(parts))
    return value
