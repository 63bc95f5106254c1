"""Whether every site reached the same decision, for the right reason and in time.

A client's `commit` has the value {txn, sites, no}: `ok` means committed and `fail` aborted. Its
`outcomes` of {site} fails while that site is undecided, and otherwise adds the lists `commit` and
`abort`. Sites note `vote` {txn, yes} before they send it, `decide` {txn, outcome} once it is
logged, and `timeout` {txn}.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from splitbrain.checkers.premise import BrokenPremise, checker
from splitbrain.checkers.verdict import Anomaly, Step, Verdict, first_of_each, show, unknown
from splitbrain.errors import unknown_name
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS, Op

ATOMIC, NONBLOCKING = MODELS = ("atomic-commit", "nonblocking-atomic-commit")

_MEANINGS = {
    "split-decision": "One transaction was both committed and aborted.",
    "reversed-decision": "A site changed a decision, which must be final.",
    "commit-without-votes": "A transaction committed although not every site had voted yes.",
    "needless-abort": "Every site was willing and nothing failed, yet the transaction aborted.",
    "forgotten-transaction": "A site lost a yes vote or a commit that it had to keep.",
    "undecided": "With every fault healed, a site that voted yes still has no decision.",
    "blocked": "A working site waited longer than a nonblocking protocol may make it.",
}
_CLIENT = "the client"
# A site that one of these acts on is not working. Other faults leave it running.
_STOPPING = ("kill", "pause", "disk", "power-cut")
# Seconds for which a healed fault may still delay a message or a sync.
_AFTERMATH = 2.0


class _Decision(NamedTuple):
    who: str
    outcome: str
    op: Op


@dataclass
class _Txn:
    name: Any
    invocation: Op | None = None
    sites: tuple[str, ...] = ()
    refusers: tuple[str, ...] = ()
    votes: dict[str, Op] = field(default_factory=dict)
    decisions: list[_Decision] = field(default_factory=list)
    timeouts: list[Op] = field(default_factory=list)

    def first(self, *, outcome: str | None = None, who: str | None = None) -> _Decision | None:
        fitting = (
            d for d in self.decisions if outcome in (None, d.outcome) and who in (None, d.who)
        )
        return next(fitting, None)

    def agreed(self) -> Iterator[tuple[str, Op]]:
        return ((site, vote) for site, vote in self.votes.items() if vote.value["yes"])


@dataclass
class _Fault:
    began: float
    stopped_sites: tuple[str, ...]
    ended: float = math.inf


class _Read(NamedTuple):
    invocation: Op
    completion: Op
    known: frozenset[Any]


class _Evidence:
    def __init__(self, history: History) -> None:
        self.txns: dict[Any, _Txn] = {}
        self.faults: list[_Fault] = []
        # The last answer of each site to `outcomes`.
        self.reads: dict[str, _Read] = {}
        self.end = 0.0
        self.timed = True
        self._acting: dict[Any, _Fault] = {}
        self._invoked: dict[Any, Op] = {}
        for op in history:
            self.end, self.timed = max(self.end, _seconds(op)), self.timed and op.time is not None
            try:
                self._take(op)
            except (KeyError, TypeError, AttributeError):
                raise BrokenPremise(
                    f"operation {op.index} has the value {show(op.value)}"
                ) from None

    def _txn(self, name: Any) -> _Txn:
        return self.txns.get(name) or self.txns.setdefault(name, _Txn(name))

    def _take(self, op: Op) -> None:
        if op.from_client:
            self._take_from_client(op)
        elif op.process == NEMESIS:
            self._take_fault(op)
        elif op.f == "vote":
            votes, site = self._txn(op.value["txn"]).votes, str(op.process)
            if not op.value["yes"] or site not in votes:
                votes[site] = op
        elif op.f == "decide":
            if op.value["outcome"] not in ("commit", "abort"):
                raise BrokenPremise(f"operation {op.index} decides neither commit nor abort")
            decision = _Decision(str(op.process), op.value["outcome"], op)
            self._txn(op.value["txn"]).decisions.append(decision)
        elif op.f == "timeout":
            self._txn(op.value["txn"]).timeouts.append(op)
        elif op.f == "node-crash":
            self.faults.append(_Fault(_seconds(op), (str(op.process),)))

    def _take_from_client(self, op: Op) -> None:
        if op.f not in ("commit", "outcomes"):
            raise BrokenPremise(f"operation {op.index} is neither commit nor outcomes")
        if op.type == "invoke":
            self._invoked[op.process] = op
            if op.f == "commit":
                txn = self._txn(op.value["txn"])
                if txn.invocation is not None:
                    raise BrokenPremise(f"transaction {show(txn.name)} is invoked twice")
                txn.invocation, txn.sites = op, tuple(op.value["sites"])
                txn.refusers = tuple(op.value.get("no", ()))
        elif op.type != "info" and op.f == "commit":
            outcome = "commit" if op.type == "ok" else "abort"
            self._txn(op.value["txn"]).decisions.append(_Decision(_CLIENT, outcome, op))
        elif op.type != "info":
            site, known = op.value["site"], set()
            for outcome in ("commit", "abort") if op.type == "ok" else ():
                for name in op.value[outcome]:
                    self._txn(name).decisions.append(_Decision(site, outcome, op))
                    known.add(name)
            self.reads[site] = _Read(self._invoked.get(op.process, op), op, frozenset(known))

    def _take_fault(self, op: Op) -> None:
        verb, _, nemesis = str(op.f).partition("-")
        value = op.value if isinstance(op.value, dict) else {}
        if verb == "start":
            stopped = tuple(value.get("nodes", ())) if nemesis in _STOPPING else ()
            self.faults.append(_Fault(_seconds(op), stopped))
            self._acting[nemesis, value.get("id")] = self.faults[-1]
        elif verb == "stop" and (fault := self._acting.pop((nemesis, value.get("id")), None)):
            fault.ended = _seconds(op)

    def works_until(self, site: str, since: float) -> float:
        hits = (f.began for f in self.faults if site in f.stopped_sites and f.ended >= since)
        return min(hits, default=self.end)

    def calm(self, since: float, until: float) -> bool:
        return not any(f.began <= until and f.ended + _AFTERMATH >= since for f in self.faults)


@checker
def check_atomic_commit(
    history: History, models: Sequence[str] = (ATOMIC,), *, timeout: float = 0.25
) -> Verdict:
    """`timeout` is the sites' own. A nonblocking protocol may take two for each site, and four."""
    for model in models:
        if model not in MODELS:
            raise unknown_name("model of atomic commit", model, MODELS)
    evidence = _Evidence(history)
    if not any(txn.votes or txn.decisions for txn in evidence.txns.values()):
        return unknown("the history holds no vote and no decision")
    found: list[Anomaly] = []
    doubts: dict[str, str] = {}
    waits = [0.0]
    for txn in evidence.txns.values():
        if txn.invocation is None:
            raise BrokenPremise(f"transaction {show(txn.name)} was never invoked")
        found += _disagreement(txn)
        found += _unfounded_commit(txn)
        found += _needless_abort(txn, txn.invocation, evidence, doubts)
        found += _unfinished(txn, evidence, doubts)
        for site, vote in txn.agreed():
            decision, since = txn.first(who=site), _seconds(vote)
            decided = evidence.end if decision is None else _seconds(decision.op)
            stopped = evidence.works_until(site, _seconds(txn.invocation))
            waits.append(max(0, min(decided, stopped) - since))
            if NONBLOCKING in models and waits[-1] > (most := (2 * len(txn.sites) + 4) * timeout):
                summary = (
                    f"{site} voted yes on transaction {show(txn.name)}, and then was up for"
                    f" {waits[-1]:.2f} s without a decision. Termination may take {most:g} s."
                )
                found.append(_anomaly("blocked", summary, vote, decision and decision.op))
    for site, read in evidence.reads.items():
        if read.completion.type == "fail":
            doubts["unread"] = f"{site} was still undecided when it was last asked"
    if NONBLOCKING in models and not evidence.timed:
        doubts["times"] = "blocking cannot be judged, because some operations have no time"
    types = {anomaly.type for anomaly in found}
    outcomes = Counter(txn.decisions[0].outcome for txn in evidence.txns.values() if txn.decisions)
    stats = {
        "transactions": len(evidence.txns),
        "committed": outcomes["commit"],
        "aborted": outcomes["abort"],
        "longest_wait_seconds": round(max(waits), 3),
        "blocked_site_seconds": round(sum(wait for wait in waits if wait > timeout), 3),
    }
    ruled_out = MODELS if types - {"blocked"} else (NONBLOCKING,) if types else ()
    return Verdict(first_of_each(found), tuple(doubts.values()), ruled_out, stats)


def _disagreement(txn: _Txn) -> Iterator[Anomaly]:
    commit, abort = txn.first(outcome="commit"), txn.first(outcome="abort")
    if commit is None or abort is None:
        return
    kind = "split-decision"
    for site in txn.sites:
        one, other = txn.first(outcome="commit", who=site), txn.first(outcome="abort", who=site)
        if one and other:
            kind, commit, abort = "reversed-decision", one, other
    first, second = sorted((commit, abort), key=lambda decision: decision.op.index)
    summary = f"Transaction {show(txn.name)} committed at {commit.who} and aborted at {abort.who}."
    sentence = (
        f"{first.who} had {first.outcome} at {_seconds(first.op):.3f} s,"
        f" and {second.who} had {second.outcome} at {_seconds(second.op):.3f} s"
    )
    step = Step(first.op.index, second.op.index, "decision", sentence, txn.name)
    yield _anomaly(kind, summary, txn.invocation, first.op, second.op, steps=(step,))


def _unfounded_commit(txn: _Txn) -> Iterator[Anomaly]:
    if (commit := txn.first(outcome="commit")) is None:
        return
    for site in txn.sites:
        vote = txn.votes.get(site)
        if site in txn.refusers or (vote and not vote.value["yes"]):
            reason = "was against it"
        elif vote is None:
            reason = "never voted"
        else:
            continue
        summary = f"Transaction {show(txn.name)} committed at {commit.who}, but {site} {reason}."
        yield _anomaly("commit-without-votes", summary, txn.invocation, vote, commit.op)
        return


def _needless_abort(
    txn: _Txn, invocation: Op, evidence: _Evidence, doubts: dict[str, str]
) -> Iterator[Anomaly]:
    abort = txn.first(outcome="abort")
    if abort is None or txn.refusers or not all(vote.value["yes"] for vote in txn.votes.values()):
        return
    if not evidence.calm(_seconds(invocation), _seconds(abort.op)):
        return
    if txn.timeouts:
        # A slow machine is a fault that no history shows, so this accuses nobody.
        doubts["slow"] = (
            f"transaction {show(txn.name)} timed out at {txn.timeouts[0].process} and aborted while"
            " no fault acted: the protocol is wrong, or its timeout is too short for this cluster"
        )
    else:
        summary = (
            f"Transaction {show(txn.name)} aborted at {abort.who},"
            " though no site was against it and no fault acted."
        )
        yield _anomaly("needless-abort", summary, invocation, abort.op)


def _unfinished(txn: _Txn, evidence: _Evidence, doubts: dict[str, str]) -> Iterator[Anomaly]:
    for site, vote in txn.agreed():
        read, decision = evidence.reads.get(site), txn.first(who=site)
        if read is None or read.invocation.index < vote.index:
            if decision is None:
                doubts["open"] = (
                    f"the history ends before {site} decides transaction {show(txn.name)}"
                )
        elif read.completion.type == "ok":
            # An abort may be forgotten, since that is what no record means.
            if txn.name not in read.known and (decision is None or decision.outcome == "commit"):
                summary = (
                    f"{site} voted yes on transaction {show(txn.name)}, and has no record of it."
                )
                yield _anomaly("forgotten-transaction", summary, vote, read.completion)
        elif decision is None:
            summary = f"{site} voted yes on transaction {show(txn.name)}, and never decided."
            yield _anomaly("undecided", summary, vote, read.completion)


def _anomaly(kind: str, summary: str, *ops: Op | None, steps: tuple[Step, ...] = ()) -> Anomaly:
    shown = tuple(op for op in ops if op is not None)
    return Anomaly(kind, summary, shown, steps, {"meaning": _MEANINGS[kind]})


def _seconds(op: Op) -> float:
    return (op.time or 0) / 1e9
