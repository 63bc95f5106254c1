"""What nodes assert about themselves and each other, gathered in one place for a whole run."""

from collections.abc import Callable, Mapping
from typing import Any

from splitbrain.cluster import codec

# The kind of the note that carries an assertion from a real node to the controller.
CARRIER = "splitbrain.assertion"
_LONGEST_VALUE = 400


class Assertions:
    """Only the first breach of each claim is passed on, since the rest tend to follow from it."""

    def __init__(
        self,
        on_broken: Callable[[str, dict[str, Any]], None],
        on_happened: Callable[[str, str], None],
        clock: Callable[[], int],
    ) -> None:
        self._on_broken, self._on_happened, self._clock = on_broken, on_happened, clock
        self._broken: set[str] = set()
        self._happened: set[str] = set()
        # By claim and key: the first value, the node that had it, and when.
        self._firsts: dict[tuple[str, Any], tuple[Any, str, int]] = {}

    def broken(self, node: str, claim: str, evidence: Mapping[str, Any]) -> None:
        if claim not in self._broken:
            self._broken.add(claim)
            self._on_broken(node, {"claim": claim, **evidence})

    def happened(self, node: str, claim: str) -> None:
        if claim not in self._happened:
            self._happened.add(claim)
            self._on_happened(node, claim)

    def agree(self, node: str, claim: str, key: Any, value: Any) -> None:
        try:
            first = self._firsts.get(place := (claim, key))
        except TypeError:
            raise TypeError(f"the key of an agreement must be hashable, not {key!r}") from None
        if first is None:
            self._firsts[place] = _kept(value), node, self._clock()
        # A value with a NaN in it differs even from its own copy.
        elif first[0] is not value and first[0] != value and not _same_bytes(first[0], value):
            other = {"node": first[1], "value": shown(first[0]), "time": first[2]}
            self.broken(node, claim, {"key": shown(key), "value": shown(value), "other": other})

    def hear(self, node: str, carried: Mapping[str, Any]) -> None:
        """Take in the fields of a `CARRIER` note."""
        match carried:
            case {"broken": claim, "details": details}:
                self.broken(node, claim, {"details": details})
            case {"happened": claim}:
                self.happened(node, claim)
            case {"agree": claim, "pair": pair}:
                self.agree(node, claim, *codec.decode(pair.encode()))


def shown(value: object) -> str:
    text, half = repr(value), _LONGEST_VALUE // 2
    return text if len(text) <= _LONGEST_VALUE else f"{text[:half]} ... {text[-half:]}"


def _kept(value: Any) -> Any:
    """A copy, if the node could still change it."""
    try:
        hash(value)
    except TypeError:
        return codec.decode(codec.encode(value))
    return value


def _same_bytes(one: object, other: object) -> bool:
    return codec.encode(one) == codec.encode(other)
