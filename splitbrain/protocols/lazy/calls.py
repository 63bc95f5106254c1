"""Call identifiers, which make an update run once, and when they may be forgotten (3.1.1)."""

from collections.abc import Callable, Container

from splitbrain.protocols.lazy.records import Cid, Record, Update


class CallTable:
    def __init__(self, delay: float) -> None:
        self.delay = delay
        # The paper's `inval`. A dict keeps its order in every process, as a set does not.
        self.inval: dict[Cid, None] = {}
        # Each front end's latest ack, which stands for the earlier ones.
        self.acks: dict[str, Record] = {}
        # The time in the latest ack that was discarded.
        self.forgotten = 0.0

    def executed(self, cid: Cid) -> bool:
        return cid in self.inval

    def is_acked(self, cid: Cid) -> bool:
        ack = self.acks.get(cid[0])
        return ack is not None and cid <= ack.body.cid

    def is_late(self, update: Update, now: float) -> bool:
        # The clock alone will not do: once it is set back, a forgotten call looks new.
        return update.time + self.delay < now or update.time <= self.forgotten

    def add_ack(self, record: Record) -> None:
        if not self.is_acked(record.body.cid):
            self.acks[record.body.cid[0]] = record

    def discard(self, logged: Container[Cid], known: Callable[[Record], bool], now: float) -> None:
        """Steps 7 and 8 of gossip."""
        held = set()
        for cid in [cid for cid in self.inval if self.is_acked(cid)]:
            if cid in logged:
                held.add(cid[0])
            else:
                del self.inval[cid]
        for client, ack in list(self.acks.items()):
            if ack.body.time + self.delay < now and client not in held and known(ack):
                self.forgotten = max(self.forgotten, ack.body.time)
                del self.acks[client]
