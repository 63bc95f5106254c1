"""What checkers assume of a history, and what they say when it does not hold."""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ParamSpec, TypeGuard

from splitbrain.checkers.verdict import Verdict, show, unknown

if TYPE_CHECKING:
    from splitbrain.history.op import Op

P = ParamSpec("P")

# Doubts which say only that an object was hardly used.
NO_READ = "no read succeeded"
NO_ADD = "no add was acknowledged before the last read"
NO_ELEMENT = "no read shows any element that was added"
IDLE = frozenset((NO_READ, NO_ADD, NO_ELEMENT))
UNINVOKED = "nothing shows when the operations with no invocation began, so they may be stale"


class BrokenPremise(Exception):
    """The history is not of the shape that the checker reasons about."""


@contextlib.contextmanager
def no_collections() -> Iterator[None]:
    """A pass over a history makes millions of lists and no cycles."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def checker(check: Callable[P, Verdict]) -> Callable[P, Verdict]:
    """Answer "unknown" for a broken premise, and keep the cycle collector off the hot loops."""

    @functools.wraps(check)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Verdict:
        try:
            with no_collections():
                return check(*args, **kwargs)
        except BrokenPremise as premise:
            return unknown(f"the history breaks the checker's premise: {premise}")

    return guarded


def require_functions(history: Iterable[Op], model: str, functions: tuple[str, ...]) -> None:
    """An operation that a checker passed over could be the anomaly, or the excuse for one."""
    for op in history:
        if op.from_client and op.f not in functions:
            raise BrokenPremise(
                f"operation {op.index} is {op.f}, which a {model} does not understand"
            )


def require_one_object(ops: Iterable[Op], model: str) -> None:
    """Taken for one object, several would each be blamed for what the others hold."""
    keys = [*dict.fromkeys(hashable(op.key) for op in ops if op.key is not None and op.from_client)]
    if len(keys) > 1:
        raise BrokenPremise(
            f"its operations have the keys {show(keys)}, but a {model} is one object:"
            " check each key by itself with --independent"
        )


def hashable(value: Any) -> Any:
    """The same value with tuples for lists and maps, so that it can be a key."""
    if isinstance(value, list | tuple):
        return tuple(map(hashable, value))
    if isinstance(value, dict):
        return tuple(sorted(((key, hashable(part)) for key, part in value.items()), key=repr))
    return value


def is_pair(value: Any) -> TypeGuard[list[Any]]:
    return isinstance(value, list) and len(value) == 2
