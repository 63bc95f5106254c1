"""Compares what an `ok` completion says was done with what its invocation asked."""

import re
from typing import Any

from splitbrain.checkers.intake.booleans import Truth
from splitbrain.checkers.intake.vocabulary import LOCKING, READ_STEPS, READS, STEPS, WRITES
from splitbrain.checkers.premise import is_pair
from splitbrain.history.fields import word

_ACKNOWLEDGEMENT = re.compile(
    r"\+?(?:\w+[_-])?(?:ok|okay|ack|acked|done|success|stored|written|committed|applied)"
)


class Contradiction(Exception):
    pass


class Declined(Exception):
    """The call was answered, and the answer was no."""


def are_steps(value: Any) -> bool:
    return (
        type(value) is list
        and bool(value)
        and all(type(s) is list and len(s) in (2, 3) and word(s[0]) in STEPS for s in value)
    )


def tidy_steps(steps: list[Any]) -> list[Any]:
    """`[":R", k]` is `["r", k, None]`."""
    tidied = []
    for name, key, *rest in steps:
        f = word(name)
        if f == "sub" and rest and are_steps(rest[0]):
            key, rest = word(key), [tidy_steps(rest[0])]
        tidied.append([f, key, *(rest or [None] * (f in READ_STEPS))])
    return tidied


def what_was_done(f: Any, asked: Any, said: Any) -> Any:
    """The completion's value, with the request in the place of a mere acknowledgement."""
    if asked == said:
        return said
    if are_steps(asked):
        return _steps_done(asked, said)
    if is_pair(asked) and are_steps(asked[1]):
        if not is_pair(said) or said[0] != asked[0]:
            raise Contradiction
        return [asked[0], _steps_done(asked[1], said[1])]
    if f in READS:
        if is_pair(asked) and asked[1] is None and is_pair(said) and said[0] != asked[0]:
            raise Contradiction
        return said
    return _write_done(f, asked, said) if f in WRITES or f in LOCKING else said


def require_no_other_write(asked: Any, said: Any) -> None:
    """A transaction that did not succeed may list fewer steps, but none that is new."""
    if asked != said and are_steps(asked) and are_steps(said):
        writes = [step for step in said if step[0] in ("w", "write", "append") and None not in step]
        if any(step not in asked for step in writes):
            raise Contradiction


def _write_done(f: Any, asked: Any, said: Any) -> Any:
    if said is Truth.FALSE and f in ("cas", "acquire"):
        raise Declined
    if asked == said or (asked is None and not _acknowledges(said)):
        return said
    if _acknowledges(said) or (said is Truth.TRUE and asked is not Truth.FALSE):
        return asked
    # Only a key can stand before a pair: a plain compare-and-set is a pair itself.
    if is_pair(asked) and is_pair(said) and asked[0] == said[0]:
        if f != "cas" or is_pair(asked[1]):
            return [asked[0], _write_done(f, asked[1], said[1])]
    elif f in LOCKING and type(asked) is not type(said):
        return asked
    if f == "transfer" and type(asked) is type(said) is dict and asked.items() <= said.items():
        return said
    raise Contradiction


def _steps_done(asked: list[Any], said: Any) -> list[Any]:
    if (_acknowledges(said) or said is Truth.TRUE) and not _reads(asked):
        return asked
    if not are_steps(said) or [step[:2] for step in asked] != [step[:2] for step in said]:
        raise Contradiction
    done = []
    for step, answer in zip(asked, said, strict=True):
        if step[0] not in READ_STEPS and step != answer and len(step) == 3:
            reply = answer[2] if len(answer) == 3 else None
            is_sub = step[0] == "sub" and are_steps(step[2])
            value = _steps_done(step[2], reply) if is_sub else _write_done("write", step[2], reply)
            answer = [*step[:2], value]
        done.append(answer)
    return done


def _reads(steps: list[Any]) -> bool:
    return any(f in READ_STEPS or (are_steps(rest[-1]) and _reads(rest[-1])) for f, *rest in steps)


def _acknowledges(said: Any) -> bool:
    if type(said) is dict:
        parts = {word(name): part for name, part in said.items()}
        kinds = (parts.get(name) for name in ("type", "status", "result"))
        named = any(type(kind) is str and _acknowledges(kind) for kind in kinds)
        return named or parts.get("ok") in (Truth.TRUE, 1)
    return said is None or (type(said) is str and bool(_ACKNOWLEDGEMENT.fullmatch(word(said))))
