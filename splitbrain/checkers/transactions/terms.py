"""How thoroughly transactions are judged. It loads no NumPy, as `--help` lists its options."""

from dataclasses import dataclass
from typing import Self

from splitbrain.checkers.linearizable.budget import (
    BUDGET_OPTIONS,
    DEFAULT_MEGABYTES,
    DEFAULT_SECONDS,
)
from splitbrain.options import Option, Options

OPTIONS = {
    "exact": Option(True, "Search every order of the writes. Without it the check is partial."),
    **BUDGET_OPTIONS,
}


@dataclass(frozen=True)
class Terms:
    allow: tuple[str, ...] = ()
    exact: bool = True
    seconds: float = DEFAULT_SECONDS
    megabytes: float = DEFAULT_MEGABYTES

    @classmethod
    def of(cls, options: Options, allow: tuple[str, ...]) -> Self:
        """A run that was stored before these options existed has none of them."""
        return cls(allow, *(options.get(name, option.default) for name, option in OPTIONS.items()))


USUAL = Terms()
