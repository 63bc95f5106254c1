"""Works out from the operations which model a history is of."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from msgspec.structs import replace

from splitbrain.checkers.independent import is_wrapped, looks_independent
from splitbrain.checkers.intake.replies import are_steps
from splitbrain.checkers.intake.vocabulary import READS, STEPS
from splitbrain.checkers.premise import is_pair
from splitbrain.errors import UsageError
from splitbrain.history.fields import word
from splitbrain.history.history import History
from splitbrain.history.op import Op

# Of transactions. A later operation of another kind is not missed: the chosen checker refuses it.
_SAMPLE = 20_000
_FIRST_FEW = 1000


class Guess(NamedTuple):
    model: str | None
    independent: bool = False
    # Why another model may be meant, so that this one can acquit but not accuse.
    unsure: str | None = None


def guess_model(history: History, *, independent: bool = False) -> Guess:
    """No model means that none understands any operation. Doubt between models is an error."""
    ops = [op for op in islice(history, _SAMPLE) if op.from_client]
    if any(map(_is_of_log, ops)):
        return Guess("log", independent)
    if not any(are_steps(op.value) for op in ops):
        # A set's only read may come last of all.
        ops = [op for op in history if op.from_client]
    independent = independent or looks_independent(ops) or _wraps_transactions(ops)
    if independent and is_wrapped(ops):
        ops = [replace(op, value=op.value[1]) if is_pair(op.value) else op for op in ops]
    functions = {op.f for op in ops if isinstance(op.f, str)}
    reads = [op.value for op in ops if op.f == "read" and op.type == "ok"]
    found = _of_steps(ops, functions)
    has_steps = bool(found)
    only_reads = functions == {"read"}
    if "transfer" in functions or (only_reads and any(isinstance(read, dict) for read in reads)):
        found.append("bank")
    if functions & {"acquire", "release"}:
        found.append("mutex")
    if functions & {"get", "put"}:
        found.append("kv")
    if "add" in functions:
        if not reads:
            found += ["set", "counter"]
        elif any(isinstance(read, int | float) for read in reads):
            found.append("counter")
        else:
            found.append("set" if len(reads) == 1 else "set-full")
    if not has_steps and (functions & {"write", "cas"} or ("read" in functions and not found)):
        found.append("cas-register")
    if len(found) > 1:
        raise UsageError(f"the history could be {' or '.join(found)}: choose with --model")
    if not found:
        return Guess(None)
    unsure = None if has_steps else _unsure(found[0], ops, reads, independent)
    return Guess(found[0], independent, unsure)


def _is_of_log(op: Op) -> bool:
    if op.f not in ("send", "poll", "txn") or type(op.value) is not list:
        return False
    return any(type(s) is list and s and word(s[0]) in ("send", "poll") for s in op.value)


def _of_steps(ops: list[Op], functions: set[str]) -> list[str]:
    steps = [
        step
        for op in ops
        for step in (op.value if isinstance(op.value, list) else ())
        if type(step) is list and len(step) == 3 and type(step[0]) is str
    ]
    kinds = {step[0] for step in steps}.intersection(STEPS)
    found = []
    if "sub" in kinds:
        found.append("nested")
    elif "append" in kinds or (kinds == {"r"} and any(isinstance(step[2], list) for step in steps)):
        found.append("list-append")
    if "w" in kinds or (kinds == {"r"} and not found):
        found.append("long-fork" if functions & {"read", "write"} else "rw-register")
    if kinds & {"read", "write"}:
        found.append("multi-register")
    return found


def _unsure(model: str, ops: list[Op], reads: list[Any], independent: bool) -> str | None:
    seen = [read for read in reads if read is not None]
    given = [op.value for op in ops if op.f in ("write", "add") and op.value is not None]
    given += [op.value[1] for op in ops if op.f == "cas" and is_pair(op.value)]
    if all(op.f == "read" for op in ops):
        return "it has nothing but reads"
    if model == "cas-register" and seen and given and _shapes(seen).isdisjoint(_shapes(given)):
        return f"it writes a {min(_shapes(given))} and reads a {min(_shapes(seen))}"
    if model in ("set", "set-full") and not seen:
        return "no read shows whether it adds to a set or a counter"
    if model in ("cas-register", "kv", "set", "set-full", "counter") and _reads_ask(ops):
        return "its reads have arguments, which may name several objects"
    if independent or model not in ("cas-register", "set", "set-full"):
        return None
    values = [op.value for op in ops if op.value is not None and op.type in ("invoke", "ok")]
    if not all(is_pair(value) and _shapes(value[:1]) == {"scalar"} for value in values):
        return None
    several = model != "cas-register" or len({repr(value[0]) for value in values}) > 1
    return "its values may be [key value], which needs --independent" if several else None


def _reads_ask(ops: list[Op]) -> bool:
    """Some write a read's result into its invocation too, and that is no argument."""
    asked: dict[Any, Any] = {}
    for op in ops:
        if op.f in READS and op.type == "invoke":
            asked[op.process] = op.value
        elif (argument := asked.pop(op.process, None)) and op.type == "ok" and argument != op.value:
            return True
    return False


def _wraps_transactions(ops: list[Op]) -> bool:
    done = [op for op in ops[:_FIRST_FEW] if op.type == "ok"]
    return bool(done) and all(
        op.f == "txn" and is_pair(op.value) and are_steps(op.value[1]) for op in done
    )


def _shapes(values: Iterable[Any]) -> set[str]:
    return {
        "list" if isinstance(value, list) else "map" if isinstance(value, dict) else "scalar"
        for value in values
    }
