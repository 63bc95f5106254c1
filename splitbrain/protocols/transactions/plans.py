"""Turns each workload's operations into steps, and the steps' results into a completed value."""

from collections.abc import Callable
from typing import Any

from splitbrain import Options
from splitbrain.protocols.transactions.steps import Step

Results = tuple[Any, ...]

_SET_KEYS = 16


def translate(
    f: str, value: Any, options: Options
) -> tuple[tuple[Step, ...], Callable[[Results], Any]]:
    if f == "txn":
        return _plan(value), lambda results: _filled(value, results)
    if "accounts" in options:
        return _bank(f, value, options)
    if f == "add":
        return (("append", value % _SET_KEYS, value),), lambda _: value
    if value is None:
        every = tuple(("r", key, None) for key in range(_SET_KEYS))
        return every, lambda results: sorted(each for part in results for each in part or ())
    key, argument = value
    if f == "read":
        return (("r", key, None),), lambda results: [key, results[0]]
    step = ("cas", key, tuple(argument)) if f == "cas" else ("w", key, argument)
    return (step,), lambda _: value


def _plan(steps: list[Any]) -> tuple[Step, ...]:
    return tuple(
        ("sub", key == "commit", _plan(rest)) if f == "sub" else (f, key, rest)
        for f, key, rest in steps
    )


def _filled(steps: list[Any], results: Results) -> list[Any]:
    return [
        [f, key, _filled(rest, result) if f == "sub" else result]
        for (f, key, rest), result in zip(steps, results, strict=True)
    ]


def _bank(
    f: str, value: Any, options: Options
) -> tuple[tuple[Step, ...], Callable[[Results], Any]]:
    """An account's object holds the change from its opening balance, so none needs setting up."""
    opening = options["opening-balance"]
    if f == "read":
        every = tuple(("r", account, None) for account in range(options["accounts"]))
        return every, lambda results: {
            at: opening + (change or 0) for at, change in enumerate(results)
        }
    debit = ("add", value["from"], (-value["amount"], -opening))
    return (debit, ("add", value["to"], (value["amount"], -opening))), lambda _: value
