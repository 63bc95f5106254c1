"""What a replica knows of the others, and so which records each is sent (3.1.3)."""

from collections.abc import Iterable

from splitbrain import Node
from splitbrain.protocols.lazy.messages import Gossip
from splitbrain.protocols.lazy.records import R, Record, Timestamp, merge
from splitbrain.protocols.lazy.store import Store

# A peer that stays behind for this many rounds of gossip is sent everything that it lacks.
_ROUNDS_OF_GRACE = 4


class Peer:
    def __init__(self, name: str, index: int, zero: Timestamp) -> None:
        self.name, self.index = name, index
        self.heard_at = float("-inf")
        # The most that it has said it has, and what is on its way to it.
        self.has = zero
        self.sent = list(zero)
        # Its row of `ts_table`: the same, but only once all its own records up to then are here.
        self.row = zero
        self.expected = zero


class Peers:
    def __init__(self, node: Node, store: Store) -> None:
        self._node, self._store = node, store
        self._rounds = 0
        self.by_name = {name: Peer(name, node.nodes.index(name), store.zero) for name in node.peers}

    def forget(self, name: str) -> None:
        self.by_name[name] = Peer(name, self.by_name[name].index, self._store.zero)

    def hear(self, peer: Peer, gossip: Gossip) -> None:
        store = self._store
        store.absorb(gossip.records)
        peer.heard_at = self._node.monotonic()
        if gossip.ts != peer.row:
            peer.has = merge(peer.has, gossip.ts)
            if store.rep_ts[peer.index] >= gossip.ts[peer.index]:
                peer.row = merge(peer.row, gossip.ts)
        store.stable = max(store.stable, gossip.ts[store.me])

    def in_reach(self) -> list[Peer]:
        since = self._node.monotonic() - self._node.options["timeout"]
        return [peer for peer in self.by_name.values() if peer.heard_at >= since]

    def everywhere(self) -> Timestamp:
        rows = [peer.row for peer in self.by_name.values()]
        return tuple(map(min, zip(self._store.rep_ts, *rows, strict=True)))

    def begin_round(self) -> bool:
        """Say whether this round of gossip is one that makes up for losses."""
        self._rounds += 1
        return self._rounds % _ROUNDS_OF_GRACE == 0

    def fresh(self, peer: Peer, leading: bool) -> tuple[Record, ...]:
        """Records made here that the peer has not been sent."""
        origins = (self._store.me, R) if leading else (self._store.me,)
        return self._take(peer, [(at, max(peer.sent[at], peer.has[at])) for at in origins])

    def unconfirmed(self, peer: Peer) -> tuple[Record, ...]:
        """The records made here, and R's, that the peer may lack."""
        return self._take(peer, [(at, peer.has[at]) for at in (self._store.me, R)])

    def overdue(self, peer: Peer) -> tuple[Record, ...]:
        """Records of any origin that the peer should have had by now."""
        expected, peer.expected = peer.expected, self._store.rep_ts
        behind = [(at, count) for at, count in enumerate(peer.has) if count < expected[at]]
        return self._take(peer, behind) if peer in self.in_reach() else ()

    def _take(self, peer: Peer, starts: Iterable[tuple[int, int]]) -> tuple[Record, ...]:
        store = self._store
        records: list[Record] = []
        for origin, count in starts:
            if count < store.rep_ts[origin]:
                records += store.after(origin, count)
                peer.sent[origin] = store.rep_ts[origin]
        return tuple(records)
