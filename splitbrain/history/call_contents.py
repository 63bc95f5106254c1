"""Finds the function, key, argument, result and outcome in a call's input and output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from splitbrain.history import etcd
from splitbrain.history.fields import STAND_INS, folded, word

_OUTCOME_WORDS = {
    "ok": "ok success succeeded done committed",
    "fail": "fail aborted rejected",
    # Nothing in these says that the call had no effect.
    "info": "info unknown timeout timedout indeterminate pending error failed failure",
}
_OUTCOMES = {each: kind for kind, words in _OUTCOME_WORDS.items() for each in words.split()}
_FUNCTIONS = ("f", "type", "kind", *sorted(STAND_INS["f"]))
_VALUES = ("value", "val", "v", "arg", "args", "result")
_WRITES = ("write", "put", "append", "add", "cas", "transfer", "acquire", "release")
_CAS_PAIRS = (("from", "to"), ("old", "new"), ("expected", "new"), ("expected", "value"))
# Porcupine's own models number their functions. The input's fields tell which model it is.
_NUMBERED = {
    frozenset(("op", "key", "value")): ("get", "put", "append"),
    frozenset(("op", "arg1", "arg2")): ("read", "write", "cas"),
}
_NO_ERROR = (None, "", False, "ok")


@dataclass
class Contents:
    f: Any
    key: Any
    argument: Any
    result: Any
    error: Any
    outcome: str = "ok"
    # The input and output as they were, for a model of the user's own.
    written: dict[str, Any] = field(default_factory=dict)


def understand(named: dict[str, Any]) -> Contents:
    """Removes from `named` the fields that it has used."""
    written: dict[str, Any] = {
        name: named.pop(name) for name in ("input", "output") if name in named
    }
    call = Contents(named.pop("f"), named.pop("key", None), None, None, named.pop("error", None))
    call.written = written
    if call.f is None and folded(named.get("type")) not in _OUTCOMES:
        call.f = named.pop("type", None)
    value = named.pop("value", None)
    call.argument = written.get("input", value)
    call.result = written.get("output", value)
    if "output" not in written and "result" in named:
        call.result = written["output"] = named.pop("result")
    if call.result is None and "input" not in written:
        call.result = value
    if etcd.is_request(call.argument):
        call.f, call.key, call.argument, call.result, call.error = etcd.plainly(
            call.argument, call.result
        )
    else:
        _open_input(call)
        _open_output(call)
    _find_outcome(call, named)
    if word(call.f) in ("read", "get") and "input" not in written:
        call.argument = None
    elif word(call.f) in _WRITES and call.outcome == "ok":
        _judge_reply(call)
    return call


def _open_input(call: Contents) -> None:
    if call.f is None and isinstance(call.argument, str):
        call.f, call.argument = call.argument, None
    if call.f is None and isinstance(call.argument, list) and call.argument:
        f, *rest = call.argument
        if word(f) in ("read", "get", *_WRITES):
            call.f, call.argument = f, rest if len(rest) > 1 else next(iter(rest), None)
    if call.f is not None or not isinstance(call.argument, Mapping):
        return
    parts = {folded(name): part for name, part in call.argument.items()}
    numbered = _NUMBERED.get(frozenset(parts), ())
    call.f = next((parts.pop(name) for name in _FUNCTIONS if name in parts), None)
    if call.f is None:
        return
    for number, name in enumerate(numbered):
        if call.f in (number, str(number)) and not isinstance(call.f, bool):
            call.f = name
    call.key = parts.pop("key", call.key)
    pairs = [pair for pair in (*_CAS_PAIRS, ("arg1", "arg2")) if parts.keys() >= set(pair)]
    if word(call.f) == "cas" and pairs:
        call.argument = [parts[name] for name in pairs[0]]
    elif word(call.f) in ("read", "get") or not parts:
        call.argument = None
    else:
        call.argument = next((parts[name] for name in (*_VALUES, "arg1") if name in parts), parts)


def _open_output(call: Contents) -> None:
    """A map is an envelope only beside an input that is one. Otherwise it is the value."""
    asked = call.written.get("input")
    if not isinstance(call.result, Mapping) or not isinstance(asked, Mapping):
        return
    if asked is call.argument:
        return
    parts = {folded(name): part for name, part in call.result.items()}
    call.error = parts.pop("error", None) or parts.pop("err", None) or call.error
    if parts.get("unknown") or parts.get("timeout") or parts.get("timedout"):
        call.outcome = "info"
    if word(call.f) in _WRITES and False in (parts.get("ok"), parts.get("success")):
        call.result = False
    elif False in (parts.get("exists"), parts.get("found")) or not parts:
        call.result = None
    else:
        call.result = next((parts[name] for name in _VALUES if name in parts), call.result)


def _find_outcome(call: Contents, named: dict[str, Any]) -> None:
    stated = [named.pop(name) for name in ("type", "status", "outcome") if name in named]
    stated += [named.pop(name) for name in ("ok", "success") if type(named.get(name)) is bool]
    said = next((each for each in stated if each is not None), None)
    if word(call.error) in _NO_ERROR:
        call.error = None
    if isinstance(said, bool):
        call.outcome = call.outcome if said else "info"
    elif said is not None:
        if folded(said) not in _OUTCOMES:
            raise ValueError(f"a call's outcome must be ok, fail or info, not {str(said)[:60]!r}")
        call.outcome = _OUTCOMES[folded(said)]
    elif call.error is not None:
        call.outcome = "info"


def _judge_reply(call: Contents) -> None:
    """A write's output is a reply, which at most says that the write did not happen."""
    if call.argument is None and word(call.f) not in ("acquire", "release"):
        return
    if call.result is False and call.argument is not False:
        call.outcome = "fail" if word(call.f) in ("cas", "acquire") else "info"
    elif isinstance(call.result, str) and call.result != call.argument:
        call.outcome = _OUTCOMES.get(folded(call.result), "ok")
    # Any other reply to a compare-and-set may mean either, and is left for the checker to doubt.
    if word(call.f) != "cas" or call.result is True or isinstance(call.result, Mapping | None):
        call.result = call.argument
