"""A server's side of transactions: calls on its objects, its vote, and the outcome."""

import asyncio
import contextlib
from itertools import count

from splitbrain import Node
from splitbrain.protocols.transactions.handlers import HandlerAborts, perform
from splitbrain.protocols.transactions.steps import Path
from splitbrain.protocols.twophase.control import Conflict, Control, Use, Work
from splitbrain.protocols.twophase.messages import (
    BEFORE_ALL,
    ONE_OUTCOME,
    Call,
    CanCommit,
    DoAbort,
    DoCommit,
    GetDecision,
    HaveCommitted,
    Join,
    Refused,
    Returned,
    Tid,
    Vote,
    coordinator_of,
)
from splitbrain.protocols.twophase.recovery import Prepared, RecoveryFile, Resolved

# After this many timeouts without a call, a transaction that has not prepared is aborted.
_MOST_IDLE = 5


class Participant:
    def __init__(self, node: Node, file: RecoveryFile, control: type[Control]) -> None:
        self.node, self.file = node, file
        self._timeout: float = node.options["timeout"]
        self._works: dict[Tid, Work] = {}
        self._numbers = count(1)
        self._control = control(node, file, self._works)

    def start(self) -> None:
        self.node.sometimes(self.file.prepared, "a server recovers a transaction in doubt")
        for entry in self.file.prepared.values():
            work = self._begin(entry.top)
            work.prepared = True
            for key in entry.reads:
                work.add(Use((), key, False, None))
            for key, version in entry.intentions:
                work.add(Use((), key, True, version))
        self.node.on(Call, self.on_call)
        self.node.on(CanCommit, self.on_can_commit)
        self.node.on(DoCommit, self.on_do_commit)
        self.node.on(DoAbort, self.on_do_abort)
        self.node.spawn(self._watch_idle_work())

    def _begin(self, top: Tid) -> Work:
        member = (self.node.name, self.node.incarnation, next(self._numbers))
        work = self._works[top] = Work(top, member, self.node.monotonic())
        return work

    async def on_call(self, client: str, call: Call) -> Returned | Refused:
        work = self._works.get(call.top) or self._begin(call.top)
        if work.prepared or call.number <= work.last_call:
            return Refused("the call is late, or a duplicate")
        work.last_call, work.heard_at = call.number, self.node.monotonic()
        self._discard(work, call.aborts)
        handler, key, argument = call.step
        try:
            await self._join(work, call.within)
            committed = await self._control.admit(work, key, handler != "r")
            version, result = perform(handler, work.intentions().get(key, committed), argument)
        except (Conflict, HandlerAborts) as reason:
            if not work.prepared:
                self._end(work, committed=False)
            return Refused(str(reason), reason.seen if isinstance(reason, Conflict) else BEFORE_ALL)
        work.add(Use(call.path, key, handler != "r", version))
        return Returned(result)

    async def _join(self, work: Work, tid: Tid) -> None:
        if tid not in work.joined:
            with contextlib.suppress(TimeoutError):
                join = Join(tid, work.member)
                if await self.node.request(coordinator_of(tid), join, self._timeout):
                    work.joined.add(tid)
            if tid not in work.joined or work.ended:
                raise Conflict("could not join the transaction")

    async def on_can_commit(self, coordinator: str, asked: CanCommit) -> Vote:
        work = self._works.get(asked.top)
        if work is None or not self.has_all_its_work(work, asked):
            return Vote(False)
        if not work.prepared:
            self._discard(work, asked.aborts)
            if not self._control.validate(work):
                self._end(work, committed=False)
                return Vote(False)
            work.prepared, work.heard_at = True, self.node.monotonic()
            reads = tuple(key for key, writes in work.held.items() if not writes)
            self.file.add(Prepared(work.top, reads, tuple(work.intentions().items())))
        await self.force_prepared()
        return Vote(True)

    def has_all_its_work(self, work: Work, asked: CanCommit) -> bool:
        return work.member == asked.member

    async def force_prepared(self) -> None:
        await self.node.disk.sync()

    async def on_do_commit(self, coordinator: str, order: DoCommit) -> HaveCommitted:
        if (work := self._works.get(order.top)) is not None:
            self._end(work, committed=True)
        await self.node.disk.sync()
        return HaveCommitted()

    def on_do_abort(self, coordinator: str, order: DoAbort) -> None:
        work = self._works.get(order.top)
        if work is not None and not order.path:
            self._end(work, committed=False)
        elif work is not None and not work.prepared:
            self._discard(work, (order.path,))

    def _discard(self, work: Work, aborts: tuple[Path, ...]) -> None:
        if aborts:
            work.discard(aborts)
            self._control.wake()

    def _end(self, work: Work, *, committed: bool) -> None:
        """Work that never prepared is an orphan's, and is dropped even if the top committed."""
        if work.ended:
            return
        work.ended = True
        del self._works[work.top]
        if work.prepared:
            self.node.agree(ONE_OUTCOME, work.top, committed)
            if committed:
                self._control.committing(work)
            self.file.add(Resolved(work.top, committed))
        self._control.ended(work)

    async def _watch_idle_work(self) -> None:
        while True:
            await asyncio.sleep(self._timeout)
            for work in list(self._works.values()):
                idle = (self.node.monotonic() - work.heard_at) / self._timeout
                if idle > _MOST_IDLE and not work.prepared:
                    self._end(work, committed=False)
                elif idle > 1:
                    self.node.spawn(self._get_decision(work))

    async def _get_decision(self, work: Work) -> None:
        with contextlib.suppress(TimeoutError):
            asked = GetDecision(work.top)
            decision = await self.node.request(coordinator_of(work.top), asked, self._timeout)
            if decision.committed is not None and not work.ended:
                self._end(work, committed=decision.committed)
                self.node.note("got-decision", committed=decision.committed)
