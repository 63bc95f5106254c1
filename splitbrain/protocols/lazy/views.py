"""The view change, and a backup's part in forced and immediate updates (3.2.1, 3.2.2)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from splitbrain.protocols.lazy.messages import (
    NO_ROUND,
    Accept,
    Gossip,
    Invite,
    Prepare,
    Prepared,
    PrePrepare,
    PrePrepared,
    Round,
    Tail,
    ViewId,
)
from splitbrain.protocols.lazy.peers import Peer
from splitbrain.protocols.lazy.records import R

if TYPE_CHECKING:
    from splitbrain.protocols.lazy.primary import Primary
    from splitbrain.protocols.lazy.replica import Replica


class Views:
    def __init__(self, replica: Replica) -> None:
        self._replica, self._node, self._store = replica, replica.node, replica.store
        self.majority = len(self._node.nodes) // 2 + 1
        self.primary: Primary | None = None
        self.resolved: tuple[Round, int] = (NO_ROUND, 0)
        self._timeout: float = self._node.options["timeout"]
        self._leader_heard_at = float("-inf")
        self._accepted: dict[str, Tail] | None = None
        self._change_at = self._node.monotonic() + self._timeout * self._node.random.uniform(0.3, 1)

    @property
    def view(self) -> ViewId:
        return self._store.promises.view

    def primary_in_reach(self) -> str | None:
        lately = self._leader_heard_at >= self._node.monotonic() - self._timeout
        return self._node.nodes[self.view[1]] if self.primary is not None or lately else None

    def tick(self) -> None:
        has_majority = len(self._replica.peers.in_reach()) + 1 >= self.majority
        if self.primary is not None and has_majority:
            self.primary.tick()
        elif not has_majority:
            self._step_down()
        elif self._node.monotonic() >= self._change_at:
            self.change()

    def change(self) -> None:
        """Become the coordinator of a view change, and if it succeeds the primary."""
        self._enter((self.view[0] + 1, self._store.me))
        self._accepted = {}
        for peer in self._replica.peers.by_name.values():
            self._replica.tell(peer, Invite)
        self._form_view()

    def hear(self, gossip: Gossip) -> None:
        if gossip.view > self.view:
            self._enter(gossip.view)
        if gossip.leading and gossip.view == self.view:
            self._leader_heard_at = self._node.monotonic()
            self._wait_for_primary()
        self.resolve(*gossip.resolved)

    def freeze(self, at: Round) -> None:
        """Until the round is over, this replica cannot tell what a query or update must follow."""
        promises = self._store.promises
        self._store.promise(replace(promises, frozen=max(at, promises.frozen or at)))

    def resolve(self, over: Round, committed: int) -> None:
        over, committed = self.resolved = max(self.resolved, (over, committed))
        promises = self._store.promises
        if promises.frozen and promises.frozen <= over and committed <= self._store.rep_ts[R]:
            self._store.promise(replace(promises, frozen=None))

    def hold(self, tail: Tail) -> None:
        self._store.promise(replace(self._store.promises, tail=tail))

    def on_invite(self, peer: Peer, invite: Invite) -> None:
        if invite.gossip.view == self.view:
            self._replica.tell(peer, Accept, self._store.promises.tail)

    def on_accept(self, peer: Peer, accept: Accept) -> None:
        if self._accepted is not None and self._is_current(accept.gossip):
            self._accepted[peer.name] = accept.tail
            self._form_view()

    def on_pre_prepare(self, peer: Peer, asked: PrePrepare) -> None:
        if asked.round[0] == self.view and asked.round > self.resolved[0]:
            self.freeze(asked.round)
            self._replica.tell(peer, PrePrepared, asked.round)

    def on_prepare(self, peer: Peer, prepare: Prepare) -> None:
        # An immediate update's label covers the primary's own records, so they must be here too.
        whole = self._store.rep_ts[peer.index] >= prepare.gossip.ts[peer.index]
        if whole and self._is_current(prepare.gossip):
            self.hold(self.latest([self._store.promises.tail, prepare.tail]))
            self._replica.tell(peer, Prepared, prepare.tail.end)

    def on_pre_prepared(self, peer: Peer, answer: PrePrepared) -> None:
        whole = self._store.rep_ts[peer.index] >= answer.gossip.ts[peer.index]
        if self.primary is not None and whole:
            self.primary.on_pre_prepared(peer, answer.round)

    def on_prepared(self, peer: Peer, answer: Prepared) -> None:
        if self.primary is not None and answer.gossip.view == self.view:
            self.primary.on_prepared(peer, answer.end)

    def latest(self, tails: Iterable[Tail]) -> Tail:
        """Not simply the longest, which could bring back an update that a later view aborted."""
        return max(tails, key=lambda tail: (tail.view, tail.end))

    def _is_current(self, gossip: Gossip) -> bool:
        return gossip.view == self.view and self._store.rep_ts[R] >= gossip.ts[R]

    def _form_view(self) -> None:
        if self._accepted is not None and len(self._accepted) + 1 >= self.majority:
            tail = self.latest([self._store.promises.tail, *self._accepted.values()])
            self._accepted = None
            self._node.note("role", role="primary", group="forced", view=list(self.view))
            self.primary = self._replica.parts.primary(self._replica, self)
            self.primary.begin(tail.records)

    def _enter(self, view: ViewId) -> None:
        self._step_down()
        self._store.promise(replace(self._store.promises, view=view))
        self._leader_heard_at = float("-inf")
        self._wait_for_primary()

    def _step_down(self) -> None:
        if self.primary is not None:
            self._node.note("role", role="backup", group="forced")
        self.primary = self._accepted = None

    def _wait_for_primary(self) -> None:
        self._change_at = self._node.monotonic() + self._timeout * (1 + self._node.random.random())
