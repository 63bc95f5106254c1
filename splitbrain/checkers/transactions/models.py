"""Consistency models under Elle's names, and the anomalies that each forbids."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache

from splitbrain.checkers.transactions.levels import (
    ANOMALY_SUFFIXES,
    BASES,
    LEVELS,
    NAME_PREFIXES,
    PARALLEL,
    REAL_TIME,
    SERIALIZABLE,
    SESSIONS,
    UNORDERED,
    Level,
)
from splitbrain.errors import UsageError, unknown_name

CYCLES = ("G0", "G1c", "G-single-item", "G-nonadjacent-item", "G2-item")
# The kind of `internal` that even a model with unrepeatable reads forbids.
MISSED_OWN_WRITE = "missed-own-write"

# A model: the weaker ones that it includes, and what it forbids beyond them. A level that the
# exact search refutes counts as one more anomaly.
_MODELS: dict[str, tuple[tuple[str, ...], tuple[str | Level, ...]]] = {
    "read-uncommitted": ((), ("G0", "cyclic-versions", "duplicate-elements", "garbage-read")),
    "read-committed": (
        ("read-uncommitted",),
        ("G1a", "G1b", "G1c", "dirty-update", "future-read", "incompatible-order"),
    ),
    "monotonic-atomic-view": (("read-committed",), (MISSED_OWN_WRITE,)),
    "monotonic-view": (("monotonic-atomic-view",), ()),
    "monotonic-snapshot-read": (("read-committed",), ()),
    "cursor-stability": (("read-committed",), ("lost-update",)),
    "read-atomic": (("monotonic-atomic-view",), ("internal",)),
    "update-atomic": (("read-atomic",), ("lost-update",)),
    "causal-cerone": (("read-atomic",), ()),
    "prefix": (("causal-cerone",), ()),
    "parallel-snapshot-isolation": (("causal-cerone", "update-atomic"), ("G-single-item",)),
    # Without predicates, Adya's PL-2+ and PL-2.99 forbid the same cycles as these levels.
    "consistent-view": (
        ("cursor-stability", "monotonic-view"),
        ("G-single-item", Level(UNORDERED, PARALLEL)),
    ),
    "forward-consistent-view": (("consistent-view",), ()),
    "update-serializable": (("forward-consistent-view",), ()),
    "repeatable-read": (
        ("cursor-stability", "monotonic-atomic-view"),
        (*CYCLES, Level(UNORDERED, SERIALIZABLE)),
    ),
    "snapshot-isolation": (
        (
            "forward-consistent-view",
            "monotonic-snapshot-read",
            "parallel-snapshot-isolation",
            "prefix",
        ),
        ("G-nonadjacent-item",),
    ),
    "serializable": (
        ("repeatable-read", "snapshot-isolation", "update-serializable"),
        ("G2-item",),
    ),
}
# A model that is tested in part, and what is not looked for.
_PARTIAL = {
    "cursor-stability": "G-cursor cycles other than a lost update",
    "monotonic-view": "G-monotonic cycles that monotonic-atomic-view allows",
    "monotonic-snapshot-read": "G-MSR cycles",
    "forward-consistent-view": "G-SIb cycles that consistent-view allows",
    "update-serializable": "G-update cycles that consistent-view allows",
}


@cache
def _included(model: str) -> frozenset[str]:
    return frozenset({model}).union(*map(_included, _MODELS[model][0]))


def _add_ordered_forms() -> None:
    bases = ("read-uncommitted", "read-committed", *BASES)
    for order in (SESSIONS, REAL_TIME):
        for base in bases:
            weaker = [each for each in bases if each != base and each in _included(base)]
            cycles = [each for each in CYCLES if each in _MODELS[base][1]]
            _MODELS[NAME_PREFIXES[order] + base] = (
                (NAME_PREFIXES[order - 1] + base, *(NAME_PREFIXES[order] + w for w in weaker)),
                tuple(each + ANOMALY_SUFFIXES[order] for each in cycles),
            )


_add_ordered_forms()

_ALIASES = {
    "strict-serializable": "strong-serializable",
    "causal": "strong-session-causal-cerone",
    "conflict-serializable": "serializable",
    "one-copy-serializable": "serializable",
    "1SR": "serializable",
    "PL-1": "read-uncommitted",
    "PL-2": "read-committed",
    "PL-2+": "consistent-view",
    "PL-2.99": "repeatable-read",
    "PL-2L": "monotonic-view",
    "PL-3": "serializable",
    "PL-3U": "update-serializable",
    "PL-CS": "cursor-stability",
    "PL-FCV": "forward-consistent-view",
    "PL-MSR": "monotonic-snapshot-read",
    "PL-SI": "snapshot-isolation",
    "PL-SS": "strong-serializable",
    "strong-PL-1": "strong-read-uncommitted",
    "strong-PL-2": "strong-read-committed",
    "strong-session-PL-1": "strong-session-read-uncommitted",
    "strong-session-PL-2": "strong-session-read-committed",
}
# Elle knows these names but has them forbid nothing, so every history would pass.
_UNTESTABLE = (
    "PRAM",
    "linearizable",
    "monotonic-reads",
    "monotonic-writes",
    "read-your-writes",
    "sequential",
    "session-serializable",
    "view-serializable",
    "writes-follow-reads",
)

NAMES = (*_MODELS, *_ALIASES)
_SPELLINGS = {name.lower(): name for name in (*NAMES, *_UNTESTABLE)}
DEFAULT = ("strict-serializable",)


def canonical(name: str) -> str:
    spelled = _SPELLINGS.get(name.strip().lower())
    if spelled is None:
        raise unknown_name("consistency model", name, NAMES)
    if spelled in _UNTESTABLE:
        raise UsageError(
            f"a history of transactions cannot be tested for {spelled}: choose a model such as"
            " strict-serializable, strong-session-serializable or read-atomic"
        )
    return _ALIASES.get(spelled, spelled)


@cache
def _forbidden(model: str) -> frozenset[str | Level]:
    listed = {anomaly for weaker in _included(model) for anomaly in _MODELS[weaker][1]}
    named = [level for level in LEVELS if level.name in _included(model) or level in listed]
    return frozenset(listed).union(*map(at_or_below, named))


@cache
def at_or_below(level: Level) -> tuple[Level, ...]:
    """The levels that it includes, each after those that it includes in turn."""
    return tuple(each for each in LEVELS if each.name in _included(level.name))


def strongest(levels: Iterable[Level]) -> list[Level]:
    """Those of the levels that no other includes."""
    listed = list(levels)
    return [one for one in listed if sum(one in at_or_below(other) for other in listed) == 1]


def forbidden_by(models: Iterable[str]) -> frozenset[str | Level]:
    return frozenset[str | Level]().union(*(_forbidden(canonical(model)) for model in models))


def levels_of(models: Iterable[str]) -> list[Level]:
    """The fewest levels whose exact tests, with the anomalies by name, make up the models'."""
    forbidden = forbidden_by(models)
    return strongest(level for level in LEVELS if level in forbidden)


def gaps(models: Sequence[str]) -> tuple[str, ...]:
    """What is left untested of the models. One that a fully tested model includes has no gap."""
    whole = [model for model in models if canonical(model) not in _PARTIAL]
    return tuple(
        f"{name} is tested only in part: nothing looks for {_PARTIAL[name]}"
        for name in dict.fromkeys(map(canonical, models))
        if not implies(whole, name)
    )


def implies(models: Iterable[str], other: str) -> bool:
    return any(other in _included(canonical(model)) for model in models)


def require_one_of(models: Sequence[str], needed: Sequence[str], workload: str) -> None:
    """Refuse models too weak to promise what a workload checks, rather than accuse wrongly."""
    if not any(implies(models, each) for each in needed):
        raise UsageError(f"{workload} needs a model at least as strong as {' or '.join(needed)}")


def refuted_by(anomalies: Iterable[str | Level]) -> frozenset[str]:
    found = set(anomalies)
    return frozenset(model for model in _MODELS if found & _forbidden(model))


def weakest_first(refuted: Collection[str], asked: Sequence[str] = ()) -> tuple[str, ...]:
    """The models, and then the caller's aliases for them."""
    models = sorted((m for m in _MODELS if m in refuted), key=lambda model: len(_included(model)))
    return tuple(dict.fromkeys([*models, *(name for name in asked if canonical(name) in models)]))


def ruled_out(anomalies: Iterable[str], asked: Sequence[str] = ()) -> tuple[str, ...]:
    """Every model that forbids one of the anomalies."""
    return weakest_first(refuted_by(anomalies), asked)


def weakest(models: Sequence[str]) -> list[str]:
    """Those of the models that include none of the others."""
    known = [model for model in models if model in _MODELS]
    return [model for model in known if len(_included(model).intersection(known)) == 1]
