"""Data types as an initial state and a pure step."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar

from splitbrain.checkers.linearizable import impossible
from splitbrain.checkers.linearizable.impossible import NOTHING, Refutation, Refuter, Use
from splitbrain.checkers.premise import BrokenPremise, hashable
from splitbrain.checkers.verdict import show

if TYPE_CHECKING:
    from splitbrain.checkers.linearizable.calls import Call
    from splitbrain.history.op import Op


class _Special(Enum):
    ILLEGAL = "illegal"
    UNREAD = "a string that no read begins with"

    def __str__(self) -> str:
        return self.value


ILLEGAL, UNREAD = _Special.ILLEGAL, _Special.UNREAD


@dataclass(frozen=True)
class Several:
    """The states of which any one may come next."""

    states: tuple[Hashable, ...]


def each_of(state: Any) -> tuple[Any, ...]:
    return state.states if type(state) is Several else () if state is ILLEGAL else (state,)


@dataclass(frozen=True)
class Model:
    """`step(state, op)` returns the next state, which must be hashable, or `Model.ILLEGAL`.

    `op` is an `ok` completion, or an `info` that holds its invocation's value. The step may look
    at its `type`, `f`, `key` and `value`. `is_read` marks operations that never change the state,
    which makes the search much faster. Where the step cannot tell what an operation did, it
    returns `Model.one_of(state, other, ...)`.
    """

    ILLEGAL: ClassVar[Any] = ILLEGAL

    initial: Hashable
    step: Callable[[Any, Op], Any]
    is_read: Callable[[Op], bool] = lambda op: False

    @staticmethod
    def one_of(*states: Hashable) -> Any:
        """Any of these states, for a step to return or for `initial`. None at all is illegal."""
        distinct = tuple(dict.fromkeys(each for state in states for each in each_of(state)))
        return Several(distinct) if len(distinct) > 1 else distinct[0] if distinct else ILLEGAL


@dataclass(frozen=True)
class BuiltIn(Model):
    # Finds a call that is wrong in every order, when the search turns out slow.
    refute: Refuter | None = None
    # The step that keeps apart the states which `step` takes for one.
    real_step: Callable[[Any, Op], Any] | None = None


def _foreign(op: Op, model: str) -> BrokenPremise:
    return BrokenPremise(
        f"operation {op.index} is {op.f} {show(op.value)}, which a {model} does not understand"
    )


def is_register_read(op: Op, *, with_cas: bool = True) -> bool:
    """Also refuses what no register understands, wherever it stands in the history."""
    is_cas = with_cas and op.f == "cas" and isinstance(op.value, list) and len(op.value) == 2
    if not is_cas and op.f not in ("read", "write"):
        raise _foreign(op, "cas-register" if with_cas else "register")
    return bool(op.f == "read")


def register(initial: Any, *, with_cas: bool, nil_matches: bool) -> Model:
    def step(state: Any, op: Op) -> Any:
        value = hashable(op.value)
        if op.f == "read":
            return state if value == state or (nil_matches and value is None) else ILLEGAL
        if op.f == "write":
            return value
        return value[1] if value[0] == state else ILLEGAL

    def use(call: Call) -> Use:
        value = hashable(call.op.value)
        if call.op.f == "read":
            return Use(call, NOTHING if nil_matches and value is None else value, NOTHING)
        return Use(call, NOTHING, value) if call.op.f == "write" else Use(call, *value)

    return BuiltIn(
        hashable(initial),
        step,
        lambda op: is_register_read(op, with_cas=with_cas),
        lambda calls: impossible.in_register(list(map(use, calls)), hashable(initial)),
    )


def multi_register(initial: dict[Any, Any], *, nil_matches: bool) -> Model:
    def is_read(op: Op) -> bool:
        steps: list[Any] = op.value if isinstance(op.value, list) else [None]
        if not all(_is_register_step(each) for each in steps):
            raise _foreign(op, "multi-register")
        return all(f in ("read", "r") for f, _, _ in steps)

    def step(state: Any, op: Op) -> Any:
        # JSON can spell the keys of the initial state only as strings.
        registers = dict(state)
        for f, key, value in hashable(op.value):
            if f in ("write", "w"):
                registers[str(key)] = value
            elif op.type != "ok" or (nil_matches and value is None):
                continue
            elif value != registers.get(str(key)):
                return ILLEGAL
        return hashable(registers)

    def refute(calls: list[Call]) -> Refutation | None:
        uses: dict[str, list[Use]] = {}
        for call in calls:
            written = set()
            for f, key, value in hashable(call.op.value):
                if f in ("write", "w"):
                    written.add(str(key))
                    uses.setdefault(str(key), []).append(Use(call, NOTHING, value))
                elif str(key) not in written and not (nil_matches and value is None):
                    uses.setdefault(str(key), []).append(Use(call, value, NOTHING))
        found = (impossible.in_register(each, start.get(key)) for key, each in uses.items())
        return next(filter(None, found), None)

    start = {str(key): hashable(value) for key, value in initial.items()}
    return BuiltIn(hashable(start), step, is_read, refute)


def _is_register_step(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 3 and step[0] in ("read", "write", "r", "w")


def mutex(held: bool) -> Model:
    def is_read(op: Op) -> bool:
        if op.f not in ("acquire", "release"):
            raise _foreign(op, "mutex")
        return False

    def step(state: Any, op: Op) -> Any:
        after = "held" if op.f == "acquire" else "free"
        return ILLEGAL if state == after else after

    return BuiltIn("held" if held else "free", step, is_read)


def string(initial: str, ops: Sequence[Op]) -> Model:
    """One key of a `kv` store.

    A string that no read begins with can never be read, whatever is appended. All such strings
    are one state, so that appends which nobody saw need not be tried in every order.
    """
    if not any(op.f == "append" for op in ops):
        return _entry(initial)
    reads = sorted(op.value or "" for op in ops if op.type == "ok" and is_string_read(op))

    def step(state: Any, op: Op) -> Any:
        value = op.value or ""
        if op.f == "get":
            return state if state == value else ILLEGAL
        if op.f == "append":
            if state is UNREAD:
                return state
            value = state + value
        at = bisect_left(reads, value)
        return value if at < len(reads) and reads[at].startswith(value) else UNREAD

    def real_step(state: str, op: Op) -> str:
        return (state if op.f == "append" else "") + (op.value or "")

    return BuiltIn(
        initial, step, is_string_read, lambda calls: impossible.in_string(calls, initial), real_step
    )


def _entry(initial: str) -> Model:
    """A key to which nobody appends may hold any value."""

    def is_read(op: Op) -> bool:
        # With no key, a collection may well hold one.
        if op.f not in ("get", "put") or (op.key is None and isinstance(op.value, list | dict)):
            raise _foreign(op, "kv store")
        return bool(op.f == "get")

    def value_of(op: Op) -> Any:
        return "" if op.value is None else hashable(op.value)

    def step(state: Any, op: Op) -> Any:
        return value_of(op) if op.f == "put" or value_of(op) == state else ILLEGAL

    def use(call: Call) -> Use:
        value = value_of(call.op)
        return Use(call, value, NOTHING) if call.op.f == "get" else Use(call, NOTHING, value)

    return BuiltIn(
        initial, step, is_read, lambda calls: impossible.in_register(list(map(use, calls)), initial)
    )


def is_string_read(op: Op) -> bool:
    if op.f not in ("get", "put", "append") or not isinstance(op.value, str | None):
        raise _foreign(op, "kv store")
    return bool(op.f == "get")
