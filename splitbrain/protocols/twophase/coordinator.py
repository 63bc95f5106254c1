"""The coordinator of transactions and subtransactions, and its half of two-phase commit."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal

from splitbrain import Node
from splitbrain.protocols.transactions.steps import Path
from splitbrain.protocols.twophase.messages import (
    ONE_OUTCOME,
    AbortTransaction,
    CanCommit,
    CanCommitBelow,
    CloseTransaction,
    Decision,
    DoAbort,
    DoCommit,
    ForwardedProbe,
    GetDecision,
    Join,
    Member,
    OpenTransaction,
    Probe,
    Refused,
    SubEnded,
    Tid,
    Victim,
    Vote,
    Waiting,
    coordinator_of,
)
from splitbrain.protocols.twophase.recovery import Decided, Done, RecoveryFile

# After this many timeouts a transaction that nobody has closed is forgotten, and so aborted.
_LIFETIME = 20


@dataclass
class Transaction:
    """All of this is volatile. A provisional commit puts nothing on the disk."""

    top: Tid
    parent: Tid | None
    path: Path
    opened_at: float
    status: Literal["active", "provisional", "closing", "aborted"] = "active"
    joined: list[Member] = field(default_factory=list)
    children: dict[Tid, SubEnded] = field(default_factory=dict)
    waiting_at: str | None = None

    def members(self) -> tuple[Member, ...]:
        """Its own, and those of descendants that committed provisionally all the way up to it."""
        below = (member for child in self.children.values() for member in child.members)
        return tuple(dict.fromkeys((*self.joined, *below)))

    def servers(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(member[0] for member in self.members()))

    def aborts(self) -> tuple[Path, ...]:
        return tuple(path for child in self.children.values() for path in child.aborts)


class Coordinator:
    def __init__(self, node: Node, file: RecoveryFile) -> None:
        self.node, self.file = node, file
        self._timeout: float = node.options["timeout"]
        self._open: dict[Tid, Transaction] = {}
        self._numbers = count(1)
        # Microseconds added to the wall clock, so that a slow clock does not abort for ever.
        self._lead = 0

    def start(self) -> None:
        node = self.node
        node.on(OpenTransaction, self.on_open)
        node.on(Join, self.on_join)
        node.on(CloseTransaction, self.on_close)
        node.on(AbortTransaction, self.on_abort)
        node.on(SubEnded, self.on_sub_ended)
        node.on(CanCommitBelow, self.on_can_commit_below)
        node.on(GetDecision, self.on_get_decision)
        node.on(Waiting, self.on_waiting)
        node.on(Probe, self.on_probe)
        node.on(Victim, self.on_victim)
        node.sometimes(self.file.decided, "a coordinator recovers an unfinished commit")
        for decided in self.file.decided.values():
            node.spawn(self._complete(decided))
        node.spawn(self._forget_old_transactions())

    def _clock(self) -> int:
        return round(self.node.time() * 1e6) + self._lead

    def _active(self, tid: Tid) -> Transaction | None:
        txn = self._open.get(tid)
        return txn if txn is not None and txn.status == "active" else None

    def on_open(self, client: str, asked: OpenTransaction) -> Tid:
        tid = (self._clock(), self.node.name, self.node.incarnation, next(self._numbers))
        now = self.node.monotonic()
        self._open[tid] = Transaction(asked.top or tid, asked.parent, asked.path, now)
        return tid

    def on_join(self, server: str, join: Join) -> bool:
        if txn := self._active(join.tid):
            txn.joined.append(join.member)
        return txn is not None

    def on_sub_ended(self, coordinator: str, ended: SubEnded) -> bool:
        if txn := self._active(ended.parent):
            txn.children[ended.child] = ended
        return txn is not None

    async def on_close(self, client: str, close: CloseTransaction) -> bool | Refused:
        if (txn := self._active(close.tid)) is None:
            known = close.tid in self._open and self._open[close.tid].status == "aborted"
            return Refused("the coordinator had aborted it") if known else False
        if txn.parent is not None:
            return await self._close_sub(close, txn, txn.parent)
        txn.status = "closing"
        if not await self._collect_votes(txn, txn.aborts()):
            self._abort(txn)
            return Refused("a participant voted no, or not at all")
        decided = Decided(txn.top, txn.servers())
        self.file.add(decided)
        await self.force_decision()
        self.node.agree(ONE_OUTCOME, txn.top, True)
        del self._open[txn.top]
        self.node.spawn(self._complete(decided))
        return True

    async def force_decision(self) -> None:
        await self.node.disk.sync()

    async def _close_sub(self, close: CloseTransaction, txn: Transaction, parent: Tid) -> bool:
        if close.commit:
            txn.status = "provisional"
            ended = SubEnded(parent, close.tid, txn.members(), txn.aborts())
        else:
            self._abort(txn)
            ended = SubEnded(parent, close.tid, (), (txn.path,))
        return bool(await self._ask(coordinator_of(parent), ended))

    async def _collect_votes(self, txn: Transaction, aborts: tuple[Path, ...]) -> bool:
        hierarchic = self.node.options["nested-commit"] == "hierarchic"
        members = dict.fromkeys(txn.joined) if hierarchic else txn.members()
        votes = [self._ask(member[0], CanCommit(txn.top, member, aborts)) for member in members]
        if hierarchic:
            votes += [
                self._ask(coordinator_of(tid), CanCommitBelow(tid, aborts))
                for tid, child in txn.children.items()
                if child.members
            ]
        return all(vote is not None and vote.yes for vote in await asyncio.gather(*votes))

    async def on_can_commit_below(self, parent: str, asked: CanCommitBelow) -> Vote:
        txn = self._open.get(asked.tid)
        if txn is None or txn.status != "provisional":
            return Vote(False)
        return Vote(await self._collect_votes(txn, asked.aborts))

    async def _complete(self, decided: Decided) -> None:
        left = list(decided.servers)
        while left:
            answers = await asyncio.gather(
                *(self._ask(each, DoCommit(decided.top)) for each in left)
            )
            left = [server for server, answer in zip(left, answers, strict=True) if answer is None]
        self.file.add(Done(decided.top))

    def on_get_decision(self, server: str, asked: GetDecision) -> Decision:
        # A transaction stays open until its decision is on the disk.
        if (txn := self._open.get(asked.top)) is not None and txn.status != "aborted":
            return Decision(None)
        return Decision(asked.top in self.file.decided)

    def on_abort(self, client: str, abort: AbortTransaction) -> None:
        self._lead += max(0, abort.seen[0] + 1 - self._clock())
        if txn := self._active(abort.top):
            txn.status = "aborted"
        self._tell(abort.servers, DoAbort(abort.top))

    def _abort(self, txn: Transaction) -> None:
        txn.status = "aborted"
        waiting = [txn.waiting_at] if txn.waiting_at else []
        self._tell(dict.fromkeys((*txn.servers(), *waiting)), DoAbort(txn.top, txn.path))

    # Edge chasing

    def on_waiting(self, server: str, waiting: Waiting) -> None:
        if txn := self._active(waiting.top):
            txn.waiting_at = server

    def on_probe(self, server: str, probe: Probe) -> None:
        if (txn := self._active(probe.chain[-1])) and txn.waiting_at is not None:
            self.node.send(txn.waiting_at, ForwardedProbe(probe.chain))

    def on_victim(self, server: str, victim: Victim) -> None:
        # The deadlock may be a phantom, and its victim already on the way to commit.
        if txn := self._active(victim.top):
            self._abort(txn)

    def _tell(self, servers: Iterable[str], order: DoAbort) -> None:
        for server in servers:
            self.node.send(server, order)

    async def _ask(self, to: str, request: object) -> Any:
        try:
            return await self.node.request(to, request, self._timeout)
        except TimeoutError:
            return None

    async def _forget_old_transactions(self) -> None:
        lifetime = _LIFETIME * self._timeout
        while True:
            await asyncio.sleep(lifetime / 4)
            for tid, txn in list(self._open.items()):
                if txn.status != "closing" and self.node.monotonic() - txn.opened_at > lifetime:
                    del self._open[tid]
