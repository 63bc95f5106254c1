"""The primary of one view: two phases for a forced update, three for an immediate one."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from splitbrain.protocols.lazy.messages import Prepare, PrePrepare, Round, Tail
from splitbrain.protocols.lazy.peers import Peer
from splitbrain.protocols.lazy.records import (
    FORCED,
    IMMEDIATE,
    Cid,
    R,
    Record,
    Timestamp,
    Update,
    merge,
    with_part,
)

if TYPE_CHECKING:
    from splitbrain.protocols.lazy.replica import Replica
    from splitbrain.protocols.lazy.views import Views


class Primary:
    def __init__(self, replica: Replica, views: Views) -> None:
        self._replica, self._views = replica, views
        self._node, self._store, self._peers = replica.node, replica.store, replica.peers
        self._view = views.view
        self._uncommitted: list[Record] = []
        self._prepared: dict[str, int] = {}
        self._prepared_at = 0.0
        # Immediate updates run one at a time. Round 0 is the start of the view.
        self._queue: deque[Update] = deque()
        self._round: Round = (self._view, 0)
        self._round_began = 0.0
        # Who has answered phase 1, while it runs, and the R record with which the round ends.
        self._frozen: set[str] | None = None
        self._round_ends: int | None = None

    def begin(self, inherited: Iterable[Record]) -> None:
        """Carry out phase 2 again for whatever the old view may have committed."""
        self._uncommitted = [each for each in inherited if each.number > self._store.rep_ts[R]]
        self._node.sometimes(self._uncommitted, "a new primary inherits an uncommitted update")
        self._round_ends = self._end
        self._prepare(self._peers.by_name.values())

    def is_running(self, cid: Cid) -> bool:
        updates = (*self._queue, *(record.body for record in self._uncommitted))
        return any(update.cid == cid for update in updates)

    def submit(self, update: Update) -> bool:
        """Say whether the update was taken on. An immediate one needs every replica."""
        if update.kind == FORCED:
            self._order(update, update.prev)
        elif len(self._peers.in_reach()) == len(self._node.peers):
            self._queue.append(update)
            self._next_round()
        else:
            return False
        return True

    def tick(self) -> None:
        now, options = self._node.monotonic(), self._node.options
        if self._frozen is not None and now > self._round_began + options["timeout"]:
            self._node.note("immediate-aborted")
            self._queue.clear()
            self._end_round()
        elif self._frozen is not None and now > self._round_began + options["gossip"]:
            self._pre_prepare()
        unfinished = self._uncommitted or self._round_ends is not None
        if unfinished and now > self._prepared_at + options["gossip"]:
            self._prepare(self._peers.by_name.values())

    def on_pre_prepared(self, peer: Peer, answered: Round) -> None:
        if self._frozen is not None and answered == self._round:
            self._frozen.add(peer.name)
            self._end_phase_one()

    def on_prepared(self, peer: Peer, end: int) -> None:
        self._prepared[peer.name] = max(end, self._prepared.get(peer.name, 0))
        self._commit()

    def sub_majority(self) -> int:
        return self._views.majority - 1

    @property
    def _end(self) -> int:
        return self._uncommitted[-1].number if self._uncommitted else self._store.rep_ts[R]

    def _order(self, update: Update, prev: Timestamp) -> None:
        # Each R record depends on the one before, and so on all that it depended on.
        last = self._uncommitted[-1].ts if self._uncommitted else self._store.ordered
        self._uncommitted.append(Record(R, with_part(merge(prev, last), R, self._end + 1), update))
        if update.kind == IMMEDIATE:
            self._round_ends = self._end
        # Only a sub-majority is asked at first, as figure 4-1 counts, the quickest of late.
        backups = sorted(self._peers.in_reach(), key=lambda peer: -self._prepared.get(peer.name, 0))
        self._prepare(backups[: self._views.majority - 1])

    def _prepare(self, backups: Iterable[Peer]) -> None:
        tail = Tail(self._view, self._end, tuple(self._uncommitted))
        self._views.hold(tail)
        self._prepared_at = self._node.monotonic()
        for peer in backups:
            self._replica.tell(peer, Prepare, tail)
        self._commit()

    def _commit(self) -> None:
        ends = [self._end, *sorted(self._prepared.values(), reverse=True)]
        if len(ends) <= self.sub_majority():
            return
        through = ends[self.sub_majority()]
        self._store.absorb([each for each in self._uncommitted if each.number <= through])
        self._uncommitted = [each for each in self._uncommitted if each.number > through]
        if self._round_ends is not None and through >= self._round_ends:
            self._end_round()

    def _next_round(self) -> None:
        if self._queue and self._frozen is None and self._round_ends is None:
            self._round, self._frozen = (self._view, self._round[1] + 1), set()
            self._round_began = self._node.monotonic()
            self._pre_prepare()
            self._end_phase_one()

    def _pre_prepare(self) -> None:
        for peer in self._peers.by_name.values():
            if peer.name not in (self._frozen or ()):
                self._replica.tell(peer, PrePrepare, self._round)

    def _end_phase_one(self) -> None:
        if self._frozen is not None and len(self._frozen) == len(self._node.peers):
            self._frozen = None
            self._views.freeze(self._round)
            self._node.note("immediate-prepared")
            # Nobody makes records now, and all that were made are here.
            self._order(self._queue.popleft(), self._store.rep_ts)

    def _end_round(self) -> None:
        self._frozen = self._round_ends = None
        self._views.resolve(self._round, self._store.rep_ts[R])
        # The backups answer no query until they hear.
        self._replica.gossip()
        self._next_round()
