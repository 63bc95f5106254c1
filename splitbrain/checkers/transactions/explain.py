"""Turns a cycle, or the cases of a refutation, into an anomaly. The verifier sees each step."""

from collections.abc import Sequence
from typing import Any, Protocol

from splitbrain.checkers.anomaly_names import family
from splitbrain.checkers.transactions.cycles import Edge, classify
from splitbrain.checkers.transactions.exact.cases import Link
from splitbrain.checkers.transactions.exact.decide import Refutation
from splitbrain.checkers.transactions.graph import KIND_NAMES, PROCESS, REALTIME, RW
from splitbrain.checkers.transactions.levels import (
    ANOMALY_SUFFIXES,
    LEVELS,
    Level,
)
from splitbrain.checkers.transactions.patterns import NAMES, class_of, pattern_of
from splitbrain.checkers.transactions.table import Transactions
from splitbrain.checkers.transactions.verify import Claim, UnprovenEdge, verify_order
from splitbrain.checkers.transactions.verify_cases import breaks, verify_cases
from splitbrain.checkers.verdict import Anomaly, Step, show
from splitbrain.history.op import Op


class Evidence(Protocol):
    """A data type's account of its own edges."""

    def claim(self, edge: Edge) -> Claim: ...

    def assumed_claim(self, link: Link) -> Claim: ...

    def verify(self, claim: Claim) -> bool: ...


class Explainer:
    def __init__(self, table: Transactions, evidence: Evidence) -> None:
        self._table, self._evidence = table, evidence

    def cycle(self, name: str, cycle: Sequence[Edge]) -> tuple[Anomaly, list[Level]]:
        """Also the levels that a cycle of this shape breaks."""
        claims = self._claims([Link(*edge) for edge in cycle])
        pattern = pattern_of(claims)
        anomaly = _one_cycle(name, claims, pattern)
        return anomaly, [level for level in LEVELS if breaks(level, claims)]

    def refutation(self, refutation: Refutation) -> Anomaly:
        level, suffix = refutation.level, ANOMALY_SUFFIXES[refutation.level.order]
        cases = sorted(map(self._claims, refutation.cases), key=_turn)
        verify_cases(level, cases)
        name, patterns = NAMES[level.base], list(map(pattern_of, cases))
        if name == "fractured-read" and name not in patterns and "stale-read" in patterns:
            name = "stale-read"
        if len(cases) == 1 and all(link.kind != RW for link in refutation.cases[0]):
            name, suffix = classify([Edge(*link[:4]) for link in refutation.cases[0]]), ""
        if len(cases) == 1:
            return _one_cycle(name + suffix, cases[0], patterns[0])
        ops = sorted(_ops([claim for case in cases for claim in case]), key=lambda op: op.index)
        summary = (
            f"{_listed(ops)} have no order. Whichever wrote first, a cycle follows that"
            f" {level.name} forbids."
        )
        keys: dict[frozenset[int], list[Any]] = {}
        for claim in (claim for case in cases for claim in case if claim.first):
            keys.setdefault(_pair(claim), []).append(show(claim.key))
        listed = [
            {"if": _condition(case, keys), "steps": [vars(_step(each)) for each in case]}
            for case in cases
        ]
        details = {"cases": listed, **_other_names(name + suffix, None)}
        return Anomaly(name + suffix, summary, tuple(ops), details=details)

    def _claims(self, cycle: Sequence[Link]) -> list[Claim]:
        first = min(range(len(cycle)), key=lambda at: cycle[at].source)
        cycle, claims = [*cycle[first:], *cycle[:first]], []
        for link, following in zip(cycle, [*cycle[1:], cycle[0]], strict=True):
            if link.kind in (PROCESS, REALTIME):
                claim = self._order_claim(link)
                confirmed = verify_order(claim.kind, self._table, link.source, link.target)
            else:
                tell, assumes = self._evidence, link.first >= 0
                claim = tell.assumed_claim(link) if assumes else tell.claim(Edge(*link[:4]))
                confirmed = tell.verify(claim)
            if not confirmed or link.target != following.source:
                raise UnprovenEdge(f"the operations do not bear out that {claim.sentence}")
            claims.append(claim)
        return claims

    def _order_claim(self, link: Link) -> Claim:
        before, after = self._table.op(link.source), self._table.op(link.target)
        sentence = f"T{before.index} had finished before T{after.index} began"
        if link.kind == PROCESS:
            sentence = f"Process {before.process} ran T{before.index} before T{after.index}"
        return Claim(KIND_NAMES[link.kind], before, after, sentence)


def _one_cycle(name: str, claims: list[Claim], pattern: str | None) -> Anomaly:
    summary = (
        f"{_listed([claim.before for claim in claims])} form a cycle: each must come before the"
        f" next, so no order explains them.{_naming(name, pattern)}"
    )
    steps = tuple(map(_step, claims))
    return Anomaly(name, summary, tuple(_ops(claims)), steps, _other_names(name, pattern))


def _step(claim: Claim) -> Step:
    values = tuple(value for value in (claim.old, claim.new) if value is not None)
    ends = claim.before.index, claim.after.index
    return Step(*ends, claim.kind, f"{claim.sentence}.", claim.key, values)


def _ops(claims: list[Claim]) -> list[Op]:
    others = (op for claim in claims for op in (claim.witness, claim.first) if op)
    return list({op.index: op for op in (*(claim.before for claim in claims), *others)}.values())


def _listed(ops: list[Op]) -> str:
    names = [f"T{index}" for index in dict.fromkeys(op.index for op in ops)]
    return f"{', '.join(names[:-1][:8])} and {names[-1] if len(names) <= 9 else 'others'}"


def _naming(name: str, pattern: str | None) -> str:
    return f" This is a {pattern.replace('-', ' ')}." if pattern and pattern != family(name) else ""


def _other_names(name: str, pattern: str | None) -> dict[str, Any]:
    """`--allow` takes any of them."""
    suffix = name.removeprefix(family(name))
    names = [class_of(family(name)), *filter(None, [pattern])]
    others = [each + suffix for each in dict.fromkeys(names) if each + suffix != name]
    return {"also_called": others} if others else {}


def _pair(claim: Claim) -> frozenset[int]:
    assert claim.first is not None
    return frozenset((claim.first.index, claim.after.index))


def _assumed(case: list[Claim]) -> list[Claim]:
    return list({_pair(claim): claim for claim in case if claim.first}.values())


def _turn(case: list[Claim]) -> tuple[int, list[int]]:
    """The cases that assume least come first."""
    firsts = [claim.first.index for claim in _assumed(case) if claim.first]
    return len(firsts), firsts


def _condition(case: list[Claim], keys: dict[frozenset[int], list[Any]]) -> str:
    """Two transactions come in one order on every key, so each is named with all that matter."""
    parts = []
    for claim in _assumed(case):
        assert claim.first is not None
        names = sorted(set(keys[_pair(claim)]))
        written = f"key{'s' * (len(names) > 1)} {' and '.join(names)}"
        parts.append(f"T{claim.first.index} wrote {written} before T{claim.after.index}")
    return ", and ".join(parts)
