"""Processing at the active primary of a server: calls, prepare, commit and abort (figure 4.6)."""

from __future__ import annotations

import asyncio
import contextlib
from typing import TYPE_CHECKING, Any

from splitbrain.protocols.transactions.handlers import HandlerAborts, perform
from splitbrain.protocols.vr.buffer import CommunicationBuffer
from splitbrain.protocols.vr.messages import (
    Abort,
    Call,
    Commit,
    CommitDone,
    LeaseRead,
    Outcome,
    Prepare,
    Prepared,
    Query,
    Refused,
    Returned,
)
from splitbrain.protocols.vr.primary import Primary
from splitbrain.protocols.vr.records import (
    COORDINATOR,
    NO_ACTION,
    Aborted,
    Committed,
    CompletedCall,
    Pset,
    Topaction,
    Use,
    Viewstamp,
)

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort

_LOCK_ROUNDS = 4


class Server(Primary):
    def __init__(self, cohort: Cohort, buffer: CommunicationBuffer) -> None:
        super().__init__(cohort, buffer)
        # There is no prepare record, so any action from an earlier view may have prepared.
        self.inherited = frozenset(self.state.calls)
        self.prepared: set[Topaction] = set()
        self._heard_at: dict[Topaction, float] = {}
        self._unlocked = asyncio.Event()

    def handle(self, message: Any) -> object:
        kind = type(message)
        if kind is Call:
            return self.try_call(message) or self.within_view(self._call_when_unlocked, message)
        if kind is Prepare:
            return self.within_view(self.on_prepare, message)
        if kind is Commit:
            return self.within_view(self.on_commit, message)
        if kind is LeaseRead:
            return self.on_lease_read(message)
        self.on_abort(message)
        return None

    # Processing a handler call

    def try_call(self, call: Call) -> object:
        """Run the call, or return None if it must wait for a lock."""
        if call.viewid != self.buffer.viewid:
            return self.cohort.whereabouts()
        if self.state.has_ended(call.top) or call.top in self.prepared:
            return Refused("a participant had aborted the topaction")
        earlier = self.state.calls.get(call.top)
        if earlier and call.path <= earlier[-1].path:
            return Refused("the call is a duplicate, or its caller has moved on")
        for handler, key, _ in call.steps:
            if key in self.state.lockers and self.conflicts(key, handler != "r", call.top):
                return None
        used: dict[Any, Use] = {}
        results = []
        for handler, key, argument in call.steps:
            _, wrote, version = used.get(key) or (
                key,
                False,
                self.state.version(key, call.top, call.aborts),
            )
            try:
                version, result = perform(handler, version, argument)
            except HandlerAborts as reason:
                return Refused(str(reason))
            used[key] = (key, wrote or handler != "r", version)
            results.append(result)
        objects = tuple(use if use[1] else (use[0], False, None) for use in used.values())
        self._heard_at[call.top] = self.node.monotonic()
        stamp = self.buffer.add(CompletedCall(call.top, call.path, call.aborts, objects))
        return Returned(tuple(results), stamp)

    def conflicts(self, key: Any, to_write: bool, top: Topaction) -> list[Topaction]:
        """Strict two-phase locking. A prepared action has given up its read locks."""
        return [
            holder
            for holder, writes in self.state.lockers.get(key, {}).items()
            if holder != top and (writes or (to_write and holder not in self.prepared))
        ]

    async def _call_when_unlocked(self, call: Call) -> object:
        for _ in range(_LOCK_ROUNDS):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.timeout * 0.7 / _LOCK_ROUNDS):
                    while (reply := self.try_call(call)) is None:
                        await self._unlocked.wait()
                    return reply
            self._wound_younger_holders(call)
        return Refused("timed out waiting for a lock")

    def _wound_younger_holders(self, call: Call) -> None:
        """A long wait may be a deadlock. Every deadlock has an action waiting for a younger one."""
        for handler, key, _ in call.steps:
            for holder in self.conflicts(key, handler != "r", call.top):
                if holder > call.top and self.may_abort_alone(holder):
                    self._end(Aborted(holder, ()))

    def on_lease_read(self, read: LeaseRead) -> Returned | Refused:
        if not self.buffer.holds_lease():
            return Refused("no lease")
        silence = self.buffer.silence()
        is_in_term = silence < self.cohort.lease.term
        self.node.always(is_in_term, "a lease ends a term after its last renewal", silence=silence)
        if any(self.conflicts(key, False, NO_ACTION) for key in read.keys):
            return Refused("a write is under way")
        return Returned(tuple(map(self.state.base.get, read.keys)), self.cohort.storage.stamp)

    # Processing a prepare message

    async def on_prepare(self, prepare: Prepare) -> Prepared | Refused:
        top = prepare.top
        if self.state.ended.get(top):
            return Prepared(read_only=True)
        if self.was_aborted(top):
            return Refused("a participant had aborted the topaction")
        if not self.compatible(prepare.pset):
            self.node.note("incompatible", group=self.group)
            return Refused("a view change lost a call")
        self.prepared.add(top)
        calls = self.state.surviving(top, prepare.aborts)
        read_only = not any(writes for call in calls for _, writes, _ in call.objects)
        vsmax = max(stamp for group, stamp in prepare.pset if group == self.group)
        await self.force_calls(vsmax, read_only)
        self.buffer.survival.voted(vsmax)
        if read_only:
            self._end(Committed(top, prepare.aborts, prepare.horizon))
        else:
            self._wake_waiting_calls()
        self.node.sometimes(top in self.inherited, "a new primary prepares an inherited action")
        if vsmax[0] != self.buffer.viewid:
            self.node.note("prepared-across-views", group=self.group)
        return Prepared(read_only)

    def was_aborted(self, top: Topaction) -> bool:
        return self.state.has_ended(top)

    def compatible(self, pset: Pset) -> bool:
        """Whether the history holds every call that the pset names for this group."""
        known = dict(self.state.history)
        return all(
            timestamp <= known.get(viewid, -1)
            for group, (viewid, timestamp) in pset
            if group == self.group
        )

    async def force_calls(self, vsmax: Viewstamp, read_only: bool) -> None:
        # Read locks are forced too: that is how a deposed primary finds out.
        await self.buffer.force_to(vsmax)

    # Processing commit and abort messages

    async def on_commit(self, commit: Commit) -> CommitDone:
        top, state = commit.top, self.state
        known = top in state.calls or state.ended.get(top, top < state.horizon)
        # Recorded and forced even if we hold nothing for it, since we may be a deposed primary.
        await self.buffer.force_to(self._end(Committed(top, commit.aborts, commit.horizon)))
        self.node.always(known, "a participant keeps a prepared action until it commits", top=top)
        return CommitDone()

    def on_abort(self, abort: Abort) -> None:
        if abort.path:
            self.buffer.add(Aborted(abort.top, abort.path))
            self._wake_waiting_calls()
        elif not self.state.has_ended(abort.top):
            self._end(Aborted(abort.top, ()))

    # Queries (4.3.4)

    def tidy(self) -> None:
        now = self.node.monotonic()
        self._heard_at = {top: at for top, at in self._heard_at.items() if top in self.state.calls}
        for top in list(self.state.calls):
            if top not in self._heard_at or now - self._heard_at[top] > self.timeout:
                self._heard_at[top] = now
                if self.may_abort_alone(top):
                    self._end(Aborted(top, ()))
                else:
                    self.node.spawn(self.within_view(self.query, top))

    def may_abort_alone(self, top: Topaction) -> bool:
        return top not in self.prepared and top not in self.inherited

    async def query(self, top: Topaction) -> None:
        reply = await self.cohort.locator.ask(COORDINATOR, Query(COORDINATOR, top))
        if isinstance(reply, Outcome) and reply.committed is not None and top in self.state.calls:
            self._end(
                Committed(top, reply.aborts, NO_ACTION) if reply.committed else Aborted(top, ())
            )
            self.node.sometimes(reply.committed, "a participant learns of a commit by a query")
            self.node.note("resolved-by-query", group=self.group, committed=reply.committed)

    def _end(self, record: Committed | Aborted) -> Viewstamp:
        self.prepared.discard(record.top)
        self._wake_waiting_calls()
        return self.buffer.add(record)

    def _wake_waiting_calls(self) -> None:
        self._unlocked.set()
        self._unlocked.clear()
