"""A site: it follows its rows of the table, and logs each state before anyone hears of it."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from splitbrain import Journal, Node
from splitbrain.protocols.commit.messages import (
    NO_BALLOT,
    Abort,
    Ack,
    Ballot,
    Commit,
    Elect,
    Move,
    No,
    Outcomes,
    Poll,
    Prepare,
    PrepareToAbort,
    ReadOutcomes,
    Report,
    Request,
    Signal,
    Txn,
    Xact,
    Yes,
)
from splitbrain.protocols.commit.quorums import quorums_of
from splitbrain.protocols.commit.tables import CLIENT, FINAL, Row, Sites, Table, table_of

if TYPE_CHECKING:
    from splitbrain.protocols.commit.termination import Termination

Question = Poll | Elect | Move

_DECISIONS: dict[type, str] = {Commit: "c", Abort: "a"}
# The option `timeout` allows for this many message delays.
_DELAYS_IN_A_TIMEOUT = 4


@dataclass(slots=True)
class Part:
    """One site's part in one transaction."""

    txn: Txn
    table: Table
    alive: Sites
    state: str = "q"
    elected: Ballot = NO_BALLOT
    attempt: Ballot = NO_BALLOT
    recovered: bool = False
    inbox: dict[type, set[str]] = field(default_factory=dict)
    # A transition is atomic: the next one waits until this one is logged and sent.
    moving: bool = False
    timer: asyncio.TimerHandle | None = None
    # Once termination has begun the table is left for good, so a reported state stays true.
    terminating: asyncio.Task[None] | None = None
    announced: asyncio.Event | None = None

    def report(self) -> Report:
        return Report(self.txn, self.state, self.alive, self.elected, self.attempt, self.recovered)


class Site:
    def __init__(self, node: Node, termination: type[Termination]) -> None:
        self.node, self.name = node, node.name
        self.timeout: float = node.options["timeout"]
        self.quorums = quorums_of(node.options, node.nodes)
        self.journal = Journal(node.disk, "states")
        self._parts: dict[int, Part] = {}
        self._tables: dict[Sites, Table] = {}
        self._termination = termination(self)

    def start(self) -> None:
        for logged in self.journal.recover():
            part = self.part(logged.txn)
            part.state, part.alive, part.recovered = logged.state, logged.alive, True
            part.elected, part.attempt = logged.elected, logged.attempt
        for part in self._parts.values():
            self.node.sometimes(part.state not in FINAL, "a site recovers in doubt")
            self.terminate(part)
        for signal in (Xact, Yes, No, Prepare, PrepareToAbort, Ack, Commit, Abort):
            self.node.on(signal, self.on_signal)
        self.node.on(Poll, self.answer)
        self.node.on(Elect, self.answer)
        self.node.on(Move, self.answer)
        self.node.on(Request, self.on_request)
        self.node.on(ReadOutcomes, self.on_read_outcomes)

    def part(self, txn: Txn) -> Part:
        if txn.number not in self._parts:
            if txn.sites not in self._tables:
                self._tables[txn.sites] = table_of(self.node.options, txn.sites, self.quorums)
            table = self._tables[txn.sites]
            self._parts[txn.number] = Part(txn, table, table.deciders)
        return self._parts[txn.number]

    # The commit protocol

    async def on_request(self, client: str, request: Request) -> str:
        part = self.part(request.txn)
        if part.state not in FINAL:
            announced = part.announced = part.announced or asyncio.Event()
            self.on_signal(CLIENT, request)
            await announced.wait()
        else:
            await self.node.disk.sync()
        return part.state

    def on_signal(self, sender: str, signal: Signal) -> None:
        part = self.part(signal.txn)
        if part.state in FINAL:
            return
        part.inbox.setdefault(type(signal), set()).add(sender)
        self._advance(part)

    def _advance(self, part: Part) -> None:
        if part.moving or part.state in FINAL:
            return
        if part.terminating is None:
            agrees = self.name not in part.txn.refusers
            for row in part.table.rows[self.name]:
                fits = row.state == part.state and row.vote in (None, agrees)
                if fits and row.reads.met_by(part.inbox.get(row.reads.kind, ())):
                    return self._take(part, row)
        # A decision holds whoever brings it, also where the table has no row for it.
        for kind, state in _DECISIONS.items():
            if kind in part.inbox:
                return self.decide(part, state)

    def _take(self, part: Part, row: Row) -> None:
        def go_on() -> None:
            if row.state == "q" and row.reads.kind is not Abort:
                self.node.note("vote", txn=part.txn.number, yes=self.name not in part.txn.refusers)
            self._announce(part, row.becomes, row.sends)
            part.moving = False
            if part.state not in FINAL and part.terminating is None:
                patience = self.timeout * max(1, part.table.longest_wait / _DELAYS_IN_A_TIMEOUT)
                part.timer = asyncio.get_running_loop().call_later(patience, self._time_out, part)
            self._advance(part)

        part.moving = True
        self.enter(part, row.becomes)
        self.once_logged(row, go_on)

    def once_logged(self, row: Row, go_on: Callable[[], None]) -> None:
        self.node.disk.when_synced(go_on)

    def enter(self, part: Part, state: str) -> None:
        stays = part.state not in FINAL or state == part.state
        self.node.always(stays, "a site never leaves a final state", txn=part.txn.number, to=state)
        part.state = state
        self.journal.append(part.report())
        if part.timer is not None:
            part.timer.cancel()
        if state in FINAL:
            part.inbox.clear()
            if part.terminating is not None:
                part.terminating.cancel()

    def _announce(self, part: Part, state: str, sends: Mapping[type[Signal], Sites]) -> None:
        if state in FINAL:
            outcome = "commit" if state == "c" else "abort"
            self.node.note("decide", txn=part.txn.number, outcome=outcome)
            if part.announced is not None:
                part.announced.set()
        for kind, receivers in sends.items():
            signal = kind(part.txn)
            for receiver in receivers:
                self.node.send(receiver, signal)

    # Leaving the table

    def _time_out(self, part: Part) -> None:
        self.node.note("timeout", txn=part.txn.number)
        self.terminate(part)

    def terminate(self, part: Part) -> None:
        if part.state == "q":
            # It has not voted, so nobody can have committed (6.1).
            self.decide(part, "a")
        elif part.state not in FINAL and part.terminating is None:
            if part.timer is not None:
                part.timer.cancel()
            part.terminating = self.node.spawn(self._termination.run(part))

    def decide(self, part: Part, state: str, tell: Sites = ()) -> None:
        if part.state not in FINAL:
            self.enter(part, state)
            self.node.disk.when_synced(lambda: self._announce(part, state, {}))
            self.tell_decision(part, tell)

    def tell_decision(self, part: Part, sites: Sites) -> None:
        def send() -> None:
            for site in sites:
                if site != self.name:
                    self.node.send(site, (Commit if part.state == "c" else Abort)(part.txn))

        self.node.disk.when_synced(send)

    async def answer(self, sender: str, question: Question) -> Report:
        part = self.part(question.txn)
        self.terminate(part)
        if part.state not in FINAL and not isinstance(question, Poll):
            self._termination.obey(part, question)
        report = part.report()
        await self.node.disk.sync()
        return report

    async def on_read_outcomes(self, client: str, read: ReadOutcomes) -> Outcomes:
        groups: dict[str, list[int]] = {"c": [], "a": [], "q": [], "open": []}
        for number, part in self._parts.items():
            groups.get(part.state, groups["open"]).append(number)
        await self.node.disk.sync()
        return Outcomes(tuple(groups["c"]), tuple(groups["a"]), tuple(groups["open"]))
