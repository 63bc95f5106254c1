"""The names that people give to an operation's fields."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from splitbrain.errors import UsageError

# For each of our fields, the names that it has in a user's file. Several may share the work.
Fields = Mapping[str, str]

_STAND_INS = {
    "type": "status outcome event kind state phase result eventtype",
    "process": "client clientid thread threadid worker workerid proc processid pid tid session"
    " sessionid actor p",
    "f": "op operation function func fn method action command cmd opname optype",
    "value": "val v values input output result response reply ret returned retval arg args"
    " argument data payload ops steps mops txn",
    "key": "k keyname lock lockname lockid mutex bank register reg counter set object obj resource",
}
STAND_INS = {field: frozenset(names.split()) for field, names in _STAND_INS.items()}
EVENT_FIELDS = ("type", "process", "f", "value", "key", "time", "index", "error", "node")
CALL_FIELDS = ("start", "end", "input", "output")
_SYNONYMS = {"call": "start", "return": "end"}
_PUNCTUATION = re.compile(r"[\s:_-]+")
_ABSENT = object()


def folded(name: object) -> str:
    """`ClientId`, `client_id` and `:client-id` are one name."""
    return _PUNCTUATION.sub("", str(name)).lower()


def word(text: Any) -> Any:
    """`:OK` is `ok`."""
    return text.strip().removeprefix(":").lower() if isinstance(text, str) else text


def stand_ins(field: str, names: Iterable[object]) -> list[str]:
    return [str(name) for name in names if folded(name) in STAND_INS[field]]


def advice(field: str, likely: Iterable[str]) -> str:
    names = list(dict.fromkeys(likely))
    if not names:
        return f"if it has another name, give --field {field}=NAME"
    return f"if {' or '.join(names)} stands for it, give --field {field}={','.join(names)}"


class Renaming:
    """Gives a record's fields our names. `a,b` takes whichever is there, and `a.b` looks inside."""

    def __init__(self, fields: Fields) -> None:
        self._sources: dict[str, list[str]] = {}
        for ours, theirs in fields.items():
            field = _SYNONYMS.get(word(ours), word(ours))
            if field not in (*EVENT_FIELDS, *CALL_FIELDS):
                known = ", ".join((*EVENT_FIELDS, *CALL_FIELDS))
                raise UsageError(f"--field {ours}={theirs}: the name before = is one of {known}")
            names = [name.strip().removeprefix(":") for name in theirs.split(",")]
            self._sources.setdefault(field, []).extend(names)
        self.names = {name for each in self._sources.values() for name in each}
        self._unseen = set(self.names)

    def __call__(self, record: Any) -> Any:
        if not self._sources or not isinstance(record, Mapping):
            return record
        renamed = {name: part for name, part in record.items() if name not in self.names}
        for field, names in self._sources.items():
            found = {name: part for name in names if (part := _at(record, name)) is not _ABSENT}
            self._unseen -= found.keys()
            if found:
                given = [part for part in found.values() if part is not None] or [None]
                # A completion may repeat its input beside its output, which is named last.
                renamed[field] = given[0 if word(record.get("type")) == "invoke" else -1]
        return renamed

    def require_all_seen(self, file: str) -> None:
        if self._unseen:
            raise UsageError(f"{file}: no operation has the field {min(self._unseen)!r} of --field")


def _at(record: Any, name: str) -> Any:
    if not isinstance(record, Mapping):
        return _ABSENT
    if name in record:
        return record[name]
    outer, dot, inner = name.partition(".")
    return _at(record.get(outer), inner) if dot else _ABSENT
