"""The coordinator's primary: two-phase commit (figure 4.5), queries (4.3.4) and 4.3.5's server."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING, Any

from splitbrain.protocols.transactions.steps import Path
from splitbrain.protocols.vr.action import ActionAborted
from splitbrain.protocols.vr.buffer import CommunicationBuffer
from splitbrain.protocols.vr.messages import (
    Abort,
    ActionCommitted,
    Commit,
    Outcome,
    Prepare,
    Prepared,
    Query,
    ReadyCommit,
    Refused,
    RunAction,
    StartAction,
    Started,
)
from splitbrain.protocols.vr.primary import Primary
from splitbrain.protocols.vr.records import Committing, Done, Pset, Topaction, Viewstamp

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort

# Seconds after which a silent client's topaction is aborted, and a silent participant refuses.
_CLIENT_PATIENCE, _PREPARE_PATIENCE = 3.0, 1.2


class Coordinator(Primary):
    """Only the committing record is replicated, so a view change aborts every undecided action."""

    def __init__(self, cohort: Cohort, buffer: CommunicationBuffer) -> None:
        super().__init__(cohort, buffer)
        self._last_uid = 0
        # Undecided topactions, oldest first: when each started, or None once its commit began.
        self._active: dict[Topaction, float | None] = {}
        for record in list(self.state.committing.values()):
            self.node.spawn(self.within_view(self._finish, record, (buffer.viewid, 0)))

    def handle(self, message: Any) -> object:
        kind = type(message)
        if kind is StartAction:
            self._last_uid += 1
            top = (self.buffer.viewid, self._last_uid)
            self._active[top] = self.node.monotonic()
            return Started(top)
        if kind is Query:
            return self.within_view(self.on_query, message)
        if self._active.get(message.top) is None:
            # Perhaps a duplicate of a request that committed, so "aborted" could be a lie.
            return None
        if kind is Abort:
            del self._active[message.top]
            return None
        self._active[message.top] = None
        return self.within_view(self._run if kind is RunAction else self._on_ready, message)

    async def _run(self, request: RunAction) -> ActionCommitted | Refused:
        action = self.cohort.parts.action(self.node, self.cohort.locator, request.top)
        try:
            results = await action.run(request.plan)
        except ActionAborted as reason:
            action.abort()
            del self._active[request.top]
            return Refused(str(reason))
        return await self.commit(action.top, action.aborts, action.pset) or ActionCommitted(results)

    async def _on_ready(self, ready: ReadyCommit) -> ActionCommitted | Refused:
        return await self.commit(ready.top, ready.aborts, ready.pset) or ActionCommitted(())

    async def commit(self, top: Topaction, aborts: tuple[Path, ...], pset: Pset) -> Refused | None:
        """Phase one. Return None as soon as the commit is certain."""
        groups = list(dict.fromkeys(group for group, _ in pset))
        horizon = self._horizon()
        asks = [self._prepare(Prepare(group, top, aborts, pset, horizon)) for group in groups]
        votes = [await asks[0]] if len(asks) == 1 else await asyncio.gather(*asks)
        del self._active[top]
        for vote in votes:
            if type(vote) is Refused:
                for group in groups:
                    self.cohort.locator.tell(group, Abort(group, top, ()))
                return vote
        writers = (g for g, vote in zip(groups, votes, strict=True) if vote != Prepared(True))
        record = Committing(top, tuple(writers), aborts)
        if record.parts:
            stamp = self.buffer.add(record)
            self.node.note("committing", groups=len(record.parts))
            await self.buffer.force_to(stamp)
            self.node.spawn(self.within_view(self._finish, record, stamp))
        return None

    async def _prepare(self, prepare: Prepare) -> Prepared | Refused:
        deadline = self.node.monotonic() + _PREPARE_PATIENCE
        while self.node.monotonic() < deadline:
            vote: Prepared | Refused | None = await self.cohort.locator.ask(prepare.group, prepare)
            if vote is not None:
                return vote
        return Refused(f"{prepare.group} did not answer the prepare")

    async def _finish(self, record: Committing, stamp: Viewstamp) -> None:
        """Phase two."""

        async def insist(group: str) -> None:
            commit = Commit(group, record.top, record.aborts, self._horizon())
            while await self.cohort.locator.ask(group, commit) is None:
                pass

        await self.buffer.force_to(stamp)
        if len(record.parts) == 1:
            await insist(record.parts[0])
        else:
            await asyncio.gather(*map(insist, record.parts))
        self.buffer.add(Done(record.top))

    async def on_query(self, query: Query) -> Outcome:
        if query.top in self._active or query.top[0] > self.buffer.viewid:
            return Outcome(None)
        record = self.state.committing.get(query.top)
        await self.force_before_answering()
        # With no record it aborted, or else every participant has recorded its commit.
        return Outcome(False) if record is None else Outcome(True, record.aborts)

    async def force_before_answering(self) -> None:
        # Neither a committing record nor the lack of one is final until it is forced.
        await self.buffer.force_to(self.cohort.storage.stamp)

    def tidy(self) -> None:
        oldest = self.node.monotonic() - _CLIENT_PATIENCE
        self._active = {top: at for top, at in self._active.items() if at is None or at > oldest}

    def _horizon(self) -> Topaction:
        return next(iter(self._active), (self.buffer.viewid, self._last_uid + 1))
