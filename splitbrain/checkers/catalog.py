"""Every checker by its name, with its options."""

import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from splitbrain.checkers import independent
from splitbrain.checkers.anomaly_names import waive
from splitbrain.checkers.intake.booleans import apart
from splitbrain.checkers.linearizable import models as objects
from splitbrain.checkers.linearizable.budget import BUDGET_OPTIONS, Budget
from splitbrain.checkers.linearizable.check import NO_KEY, check_objects
from splitbrain.checkers.linearizable.models import Model
from splitbrain.checkers.linearizable.sequential import check_sequential
from splitbrain.checkers.premise import BrokenPremise, checker, require_one_object
from splitbrain.checkers.transactions import models as isolation
from splitbrain.checkers.transactions import terms
from splitbrain.checkers.verdict import Verdict, show
from splitbrain.errors import UsageError, look_up
from splitbrain.history.history import History
from splitbrain.history.numbers import read_decimal
from splitbrain.history.op import Op
from splitbrain.options import Option, Options, resolve


@dataclass(frozen=True)
class Query:
    history: History
    consistency: Sequence[str]
    initial: Any
    independent: bool
    options: Options
    allow: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entry:
    check: Callable[[Query], Verdict]
    options: Mapping[str, Option] = field(default_factory=dict)
    # The type that `--initial` must have, or None if it takes none.
    initial: Any = None
    has_consistency_models: bool = False
    splits_keys_itself: bool = False


def run_checker(model: str | Model, query: Query) -> Verdict:
    entry = _user_entry(model) if isinstance(model, Model) else look_up("model", model, CHECKERS)
    name = model if isinstance(model, str) else "a model of your own"
    if query.consistency and not entry.has_consistency_models:
        raise UsageError(f"{name} has its own rule, and cannot be held to a consistency model")
    initial = query.initial if entry.initial is bool else apart(query.initial)
    if initial is not None and not (entry.initial and isinstance(initial, entry.initial)):
        raise UsageError(f"{name} cannot start from {show(query.initial)}")
    query = replace(query, initial=initial, options=resolve(entry.options, query.options))
    check = _by_key if query.independent and not entry.splits_keys_itself else _whole
    return waive(checker(check)(entry, query), query.allow)


def _whole(entry: Entry, query: Query) -> Verdict:
    return entry.check(query)


def _by_key(entry: Entry, query: Query) -> Verdict:
    return independent.check_each_key(
        query.history, lambda part: entry.check(replace(query, history=part))
    )


def _transactions(check: Any, query: Query, *more: Any) -> Any:
    models = query.consistency or isolation.DEFAULT
    return check(query.history, models, terms.Terms.of(query.options, query.allow), *more)


def _rw_register(check: Any, query: Query) -> Any:
    assumptions = [name for name in _ASSUMPTIONS if query.options[name]]
    return _transactions(check, query, assumptions, query.initial)


_ASSUMPTIONS = {
    "wfr-keys": Option(False, "Assume that a transaction's write follows what it read."),
    "sequential-keys": Option(False, "Assume that each key is sequentially consistent."),
    "linearizable-keys": Option(False, "Assume that each key is linearizable."),
}
_OBJECT_MODELS = {
    "linearizable": "linearizable",
    "strict-serializable": "linearizable",
    "strong-serializable": "linearizable",
    "sequential": "sequential",
}
_NIL_READ = {"nil-read": Option("empty", "What a read of nil means.", ("empty", "any"))}


def _object(
    build: Callable[[Query, Sequence[Op]], Model],
    initial: Any,
    options: Mapping[str, Option],
    *,
    is_register: bool = False,
    default: str = "linearizable",
    split: Callable[[History], dict[Any, list[Op]]] | None = None,
) -> Entry:
    def check(query: Query) -> Verdict:
        asked = {
            look_up("consistency model", name, _OBJECT_MODELS)
            for name in query.consistency or [default]
        }
        if "sequential" in asked and not is_register:
            raise UsageError("only a register can be checked for sequential consistency")
        history, budget = query.history, _budget(query)
        if is_register and not query.independent and independent.looks_independent(history):
            raise BrokenPremise("its values are [key value], so check it with --independent")
        splitter = independent.by_wrapped_key if query.independent else split
        parts = splitter(history) if splitter else {NO_KEY: list(history)}
        verdict = check_objects(
            {key: (ops, build(query, ops)) for key, ops in parts.items()}, budget
        )
        if "linearizable" in asked:
            return verdict
        if verdict:
            # Sequential consistency asks nothing of real time.
            return replace(verdict, partial=())
        return check_sequential(
            history,
            query.initial,
            independent=query.independent,
            nil_matches=_nil_matches(query),
            budget=_budget(query),
        )

    return Entry(check, {**options, **BUDGET_OPTIONS}, initial, True, True)


def _budget(query: Query) -> Budget:
    return Budget(*(query.options[name] for name in BUDGET_OPTIONS))


def _nil_matches(query: Query) -> bool:
    return bool(query.options["nil-read"] == "any")


def _register(*, with_cas: bool, default: str = "linearizable") -> Entry:
    def build(query: Query, ops: Sequence[Op]) -> Model:
        require_one_object(ops, "register")
        return objects.register(query.initial, with_cas=with_cas, nil_matches=_nil_matches(query))

    return _object(build, object, _NIL_READ, is_register=True, default=default)


def _multi_register(query: Query, ops: Sequence[Op]) -> Model:
    require_one_object(ops, "multi-register")
    return objects.multi_register(query.initial or {}, nil_matches=_nil_matches(query))


def _mutex() -> Entry:
    def build(query: Query, ops: Sequence[Op]) -> Model:
        require_one_object(ops, "mutex")
        return objects.mutex(bool(query.initial))

    one = _object(build, bool, {})

    def check(query: Query) -> Verdict:
        verdict = one.check(query)
        named = None if query.independent else independent.keyed_by_value(query.history)
        if (
            named
            and one.check(replace(query, history=named, independent=True)).valid != verdict.valid
        ):
            raise BrokenPremise(
                "the verdict depends on whether its values name several locks: if they do, check"
                " with --field key=value --independent, and if not, leave them out"
            )
        return verdict

    return replace(one, check=check)


def _user_entry(model: Model) -> Entry:
    return _object(lambda query, ops: model, None, {})


def _imported(
    place: str, call: Callable[[Any, Query], Verdict] | None = None
) -> Callable[[Query], Verdict]:
    """A checker that is imported only when it is used."""

    def check(query: Query) -> Verdict:
        function = pkgutil.resolve_name(f"splitbrain.checkers.{place}")
        verdict: Verdict = call(function, query) if call else function(query.history)
        return verdict

    return check


def _bank(check: Any, query: Query) -> Any:
    options = query.options
    text, may_overdraw = options["total-amount"], options["negative-balances"]
    if text and not re.fullmatch(r"[0-9]{1,99}(\.[0-9]+)?", text):
        raise UsageError(f"option total-amount must be a number, at least 0, not {text!r}")
    total = None if not text else read_decimal(text) if "." in text else int(text)
    return check(query.history, total, options["accounts"], may_overdraw=may_overdraw)


CHECKERS = {
    "list-append": Entry(
        _imported("transactions.list_append:check_list_append", _transactions),
        terms.OPTIONS,
        has_consistency_models=True,
    ),
    "rw-register": Entry(
        _imported("transactions.rw_register:check_rw_register", _rw_register),
        _ASSUMPTIONS | terms.OPTIONS,
        initial=object,
        has_consistency_models=True,
    ),
    "nested": Entry(
        _imported("nested:check_nested", _transactions), terms.OPTIONS, has_consistency_models=True
    ),
    "register": _register(with_cas=False),
    "cas-register": _register(with_cas=True),
    "sequential": _register(with_cas=True, default="sequential"),
    "multi-register": _object(_multi_register, dict, _NIL_READ),
    "mutex": _mutex(),
    "kv": _object(
        lambda query, ops: objects.string(query.initial or "", ops),
        str,
        {},
        split=independent.by_key_field,
    ),
    "bank": Entry(
        _imported("bank:check_bank", _bank),
        {
            "total-amount": Option("", "The sum of all balances. Default: the first read's."),
            "negative-balances": Option(False, "Allow an account to be overdrawn."),
            "accounts": Option(0, "How many accounts there are, numbered from 0."),
        },
    ),
    "counter": Entry(
        _imported("counter:check_counter", lambda check, q: check(q.history, q.initial or 0)),
        initial=int | float,
    ),
    "atomic-commit": Entry(
        _imported(
            "atomic_commit:check_atomic_commit",
            lambda check, q: check(q.history, q.consistency or ["atomic-commit"]),
        ),
        has_consistency_models=True,
    ),
    "causal": Entry(_imported("causal:check_causal")),
    "broadcast": Entry(_imported("broadcast:check_broadcast")),
    "set": Entry(_imported("sets:check_set")),
    "set-full": Entry(
        _imported(
            "sets:check_set_full",
            lambda check, q: check(q.history, linearizable=q.options["linearizable"]),
        ),
        {"linearizable": Option(False, "Count a stale read as an anomaly.")},
    ),
    "log": Entry(
        _imported(
            "log.check:check_log",
            lambda check, q: check(q.history, in_real_time=q.options["realtime"]),
        ),
        {"realtime": Option(False, "Hold the offsets of different producers to real time.")},
    ),
    "long-fork": Entry(
        _imported(
            "long_fork:check_long_fork", lambda check, q: check(q.history, q.options["group-size"])
        ),
        {"group-size": Option(0, "How many keys each read must cover. Default: any number.")},
    ),
}
