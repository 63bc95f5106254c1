"""A replica: calls, queries and gossip (3.1.2). Nothing leaves it before the disk has caught up."""

from __future__ import annotations

import asyncio
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from splitbrain import Node
from splitbrain.protocols.lazy import messages as m
from splitbrain.protocols.lazy.calls import CallTable
from splitbrain.protocols.lazy.peers import Peer, Peers
from splitbrain.protocols.lazy.primary import Primary
from splitbrain.protocols.lazy.records import CAUSAL, Ack, Cid, Timestamp, Update, covers, merge
from splitbrain.protocols.lazy.recovery import rebuild
from splitbrain.protocols.lazy.store import Store
from splitbrain.protocols.lazy.views import Views

# Seconds for which a request waits here before the front end is told to look elsewhere.
PATIENCE = 0.3
_SECONDS_BETWEEN_SIZES = 1.0


@dataclass(frozen=True)
class Parts:
    """The classes that a replica is made of."""

    calls: type[CallTable] = CallTable
    store: type[Store] = Store
    views: type[Views] = Views
    primary: type[Primary] = Primary


class Replica:
    def __init__(self, node: Node, parts: Parts) -> None:
        self.node, self.parts = node, parts
        self.store = parts.store(node, parts.calls(node.options["delta"]))
        self.peers = Peers(node, self.store)
        self.views = parts.views(self)
        self._alone_is_stable = node.options["stability"] == 1
        self._waiters: list[tuple[Callable[[], bool], asyncio.Future[None]]] = []

    async def run(self) -> None:
        node, store = self.node, self.store
        if not store.recover():
            await rebuild(node, store)
        if store.promises.frozen == (self.views.view, sys.maxsize):
            self.views.change()
        self._listen()
        self._settle()
        report_at = 0.0
        await asyncio.sleep(node.options["gossip"] * node.random.random())
        while True:
            self.views.tick()
            self.gossip(repairing=self.peers.begin_round())
            self._settle()
            store.discard(self.peers.everywhere())
            store.checkpoint_if_due()
            if node.monotonic() >= report_at:
                report_at = node.monotonic() + _SECONDS_BETWEEN_SIZES
                calls = len(store.calls.inval) + len(store.calls.acks)
                node.note("sizes", log=sum(map(len, store.log)), calls=calls)
            await asyncio.sleep(node.options["gossip"])

    def gossip(self, *, repairing: bool = False) -> None:
        leading = self.views.primary is not None
        for peer in self.peers.by_name.values():
            overdue = self.peers.overdue(peer) if repairing else ()
            self._send(peer, self._news(overdue + self.peers.fresh(peer, leading)))

    def tell(self, peer: Peer, kind: Callable[..., object], *fields: object) -> None:
        """Every message between replicas carries gossip."""
        self._send(peer, kind(self._news(self.peers.unconfirmed(peer)), *fields))

    async def make_durable(self) -> None:
        await self.node.disk.sync()

    def can_answer(self, prev: Timestamp) -> bool:
        return self._is_thawed() and covers(self.store.val_ts, merge(prev, self.store.barrier))

    async def on_query(self, _: str, query: m.Query) -> m.Reply:
        self._take(query.ack)
        if not await self._until(partial(self.can_answer, query.prev)):
            return self._refusal()
        label, boxes = self.store.val_ts, tuple(self.store.val.get(box, ()) for box in query.boxes)
        await self.make_durable()
        return m.Reply(label, boxes, self.views.primary_in_reach())

    async def on_call(self, _: str, call: m.Call) -> m.Reply | m.Undecided:
        update, calls = call.update, self.store.calls
        self._take(call.ack)
        if not await self._until(partial(self._may_start, call, self.node.monotonic())):
            return self._refusal()
        if calls.is_acked(update.cid) or calls.is_late(update, self.node.time()):
            return self._refusal()
        if not self.has_seen(update.cid) and not self._start(update):
            return self._refusal()
        self._settle()
        if not await self._until(lambda: self._uid(update.cid) is not None):
            return m.Undecided()
        uid = self._uid(update.cid)
        await self.make_durable()
        return m.Reply(uid, (), self.views.primary_in_reach())

    def has_seen(self, cid: Cid) -> bool:
        return cid in self.store.logged or self.store.calls.executed(cid)

    def _may_start(self, call: m.Call, arrived: float) -> bool:
        if call.update.kind == CAUSAL:
            return self._is_thawed()
        if self.views.primary is None:
            return True
        # Partitions spare clients. This keeps one on its home's side, where its label is served.
        home = self.peers.by_name.get(call.home)
        same_side = home is None or home.heard_at >= arrived
        # Every later forced update will depend on this one, and so on whatever it waits for.
        return same_side and covers(self.store.rep_ts, call.update.prev)

    def _start(self, update: Update) -> bool:
        if update.kind != CAUSAL:
            primary = self.views.primary
            return primary is not None and (
                primary.is_running(update.cid) or primary.submit(update)
            )
        self.store.create(update, merge(update.prev, self.store.barrier))
        if not self._alone_is_stable and (others := self.peers.in_reach()):
            self.tell(self.node.random.choice(others), m.Copy)
        return True

    def _uid(self, cid: Cid) -> Timestamp | None:
        """A label that covers the update, once that is stable."""
        store = self.store
        for record in store.logged.get(cid, ()):
            if record.origin != store.me or record.number <= store.stable:
                return record.ts
        return store.val_ts if store.calls.executed(cid) else None

    def _take(self, ack: Ack | None) -> None:
        if ack is not None and not self.store.calls.is_acked(ack.cid):
            self.store.create(ack, self.store.zero)

    def _is_thawed(self) -> bool:
        return self.store.promises.frozen is None

    def _refusal(self) -> m.Reply:
        return m.Reply(None, (), self.views.primary_in_reach())

    def _news(self, records: tuple[Any, ...]) -> m.Gossip:
        views, life = self.views, self.node.incarnation
        leading = views.primary is not None
        return m.Gossip(life, self.store.rep_ts, records, views.view, leading, views.resolved)

    def _send(self, peer: Peer, message: object) -> None:
        self.node.disk.when_synced(partial(self.node.send, peer.name, message))

    def _listen(self) -> None:
        node, views = self.node, self.views
        node.on(m.Call, self.on_call)
        node.on(m.Query, self.on_query)
        node.on(m.WhoIsPrimary, lambda *_: self._refusal())
        node.on(m.Fence, self._on_fence)
        node.on(m.FetchState, self._on_fetch_state)
        handlers: dict[type, Callable[[Peer, Any], None] | None] = {
            m.Gossip: None,
            m.Copy: lambda peer, _: self._send(peer, m.Copied(self._news(()))),
            m.Copied: None,
            m.Invite: views.on_invite,
            m.Accept: views.on_accept,
            m.PrePrepare: views.on_pre_prepare,
            m.PrePrepared: views.on_pre_prepared,
            m.Prepare: views.on_prepare,
            m.Prepared: views.on_prepared,
        }
        for kind, handler in handlers.items():
            node.on(kind, partial(self._on_peer_message, handler))

    def _on_peer_message(
        self, handler: Callable[[Peer, Any], None] | None, sender: str, message: Any
    ) -> None:
        gossip = message if type(message) is m.Gossip else message.gossip
        peer = self.peers.by_name[sender]
        if gossip.life >= self.store.lives[peer.index]:
            self.peers.hear(peer, gossip)
            self.views.hear(gossip)
            if handler is not None:
                handler(peer, message)
            self._settle()

    async def _on_fence(self, sender: str, fence: m.Fence) -> bool:
        if fence.life > self.store.lives[fence.replica]:
            self.store.fence(fence)
            self.peers.forget(sender)
        await self.node.disk.sync()
        return True

    async def _on_fetch_state(self, *_: object) -> m.Snapshot:
        state = self.store.snapshot()
        await self.node.disk.sync()
        return state

    def _settle(self) -> None:
        """Execute what is ready, and wake the requests that can now go on."""
        if self._alone_is_stable:
            self.store.stable = self.store.rep_ts[self.store.me]
        self.store.execute()
        for condition, woken in self._waiters:
            if not woken.done() and condition():
                woken.set_result(None)

    async def _until(self, condition: Callable[[], bool]) -> bool:
        deadline = self.node.monotonic() + PATIENCE
        # It is tested again on waking, since another message may have come in between.
        while not condition():
            if (left := deadline - self.node.monotonic()) <= 1e-6:
                return False
            waiter = (condition, asyncio.get_running_loop().create_future())
            self._waiters.append(waiter)
            await asyncio.wait([waiter[1]], timeout=left)
            self._waiters.remove(waiter)
        return True
