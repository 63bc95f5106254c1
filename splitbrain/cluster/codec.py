"""Messages as JSON. Decoding builds only plain data and classes marked with `@message`."""

import base64
import dataclasses
import json
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")

_FIELDS: dict[type, tuple[str, ...]] = {}
_CLASSES: dict[str, type] = {}
_PLAIN = (type(None), bool, int, float, str)
_COLLECTIONS: dict[str, type] = {"t": tuple, "s": set, "z": frozenset}
_TAGS = {kind: tag for tag, kind in _COLLECTIONS.items()}


class CodecError(ValueError):
    """A value cannot be sent, or bytes are not a message."""


@dataclass_transform(frozen_default=True)
def message(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that can be sent and journalled."""
    if "__dataclass_fields__" not in vars(cls):
        cls = dataclasses.dataclass(frozen=True, slots=True)(cls)
    _FIELDS[cls] = tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]
    _CLASSES[_name(cls)] = cls
    return cls


def encode(value: object) -> bytes:
    return _encode(_flatten(value)).encode()


def decode(data: bytes) -> Any:
    try:
        return _decode(data.decode())
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise CodecError(f"not a message: {error!r}") from None


def _name(cls: type) -> str:
    # A name's length decides where a torn write ends, so the built-in protocols keep the names
    # under which stored runs were made.
    module = cls.__module__.replace("splitbrain.protocols.", "splitbrain.systems.")
    return f"{module}.{cls.__qualname__}"


def _flatten(value: Any) -> Any:
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is list:
        return [_flatten(item) for item in value]
    if kind in _TAGS:
        items = [_flatten(item) for item in value]
        if kind is not tuple and len(items) > 1 and any(map(_hash_varies, value)):
            items.sort(key=repr)
        return {_TAGS[kind]: items}
    if kind in _FIELDS:
        return {_name(kind): [_flatten(getattr(value, name)) for name in _FIELDS[kind]]}
    if kind is dict:
        return {"d": [[_flatten(key), _flatten(item)] for key, item in value.items()]}
    if kind is bytes:
        return {"b": base64.b64encode(value).decode()}
    raise CodecError(f"cannot encode a {kind.__name__}: use plain data, or mark it with @message")


def _hash_varies(value: Any) -> bool:
    """A set of such values has another order in each process, and its bytes must not."""
    kind = type(value)
    if kind in _FIELDS:
        return any(_hash_varies(getattr(value, name)) for name in _FIELDS[kind])
    return any(map(_hash_varies, value)) if kind in _TAGS else kind not in (int, bool, float)


def _rebuild(tagged: dict[str, Any]) -> Any:
    [(tag, parts)] = tagged.items()
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](parts)
    if tag == "d":
        return dict(parts)
    if tag == "b":
        return base64.b64decode(parts, validate=True)
    return _CLASSES[tag](*parts)


_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
_decode = json.JSONDecoder(object_hook=_rebuild).decode
