"""A replica's log and value (figure 3-2, 3.1.2), and the journal that brings them back."""

from collections import deque
from collections.abc import Iterable
from itertools import chain, islice

from splitbrain import DamagedJournal, Journal, Node
from splitbrain.protocols.lazy.calls import CallTable
from splitbrain.protocols.lazy.messages import NO_VIEW, Fence, Promises, Snapshot, Tail
from splitbrain.protocols.lazy.records import (
    IMMEDIATE,
    Ack,
    Cid,
    R,
    Record,
    Timestamp,
    Update,
    covers,
    merge,
    with_part,
)


class Store:
    def __init__(self, node: Node, calls: CallTable) -> None:
        count = len(node.nodes)
        self.me = node.nodes.index(node.name)
        self.zero: Timestamp = (0,) * (count + 1)
        self.rep_ts = self.val_ts = self.zero
        self.val: dict[int, tuple[int, ...]] = {}
        self.calls = calls
        # The log, by origin. Each part is a run with no gaps that ends at `rep_ts`.
        self.log: list[deque[Record]] = [deque() for _ in self.zero]
        self.logged: dict[Cid, list[Record]] = {}
        self.waiting: list[Record] = []
        # The timestamps of the last R record, and of the last immediate update.
        self.ordered = self.barrier = self.zero
        # How many of this replica's own records are stable.
        self.stable = 0
        self.promises = Promises(NO_VIEW, Tail(NO_VIEW, 0, ()), None)
        self.lives = [0] * count
        self._node = node
        self._journal = Journal(node.disk, "replica.journal")
        self._since_checkpoint = 0

    def recover(self) -> bool:
        """Read the journal back, and say whether the replica still has its state."""
        try:
            entries = self._journal.recover()
        except DamagedJournal as damage:
            self._node.log(f"{damage}: starting with no state")
            self._journal.rewrite([])
            return False
        if self._node.incarnation == 0:
            self.checkpoint()
            return True
        for entry in entries:
            if isinstance(entry, Snapshot):
                self.adopt(entry)
            elif isinstance(entry, Promises):
                self.promises = entry
            elif isinstance(entry, Fence):
                self.lives[entry.replica] = entry.life
            else:
                self._insert(entry)
        return bool(entries)

    def create(self, body: Update | Ack, prev: Timestamp) -> Record:
        record = Record(self.me, with_part(prev, self.me, self.rep_ts[self.me] + 1), body)
        self.absorb((record,))
        return record

    def absorb(self, records: Iterable[Record], *, journalled: bool = True) -> None:
        """Add what is new. A record beyond a gap is dropped, and will be sent again."""
        for record in records:
            if record.ts[record.origin] == self.rep_ts[record.origin] + 1:
                self._insert(record)
                if journalled:
                    self._write(record)

    def promise(self, promises: Promises) -> None:
        if promises != self.promises:
            self.promises = promises
            self._write(promises)

    def fence(self, fence: Fence) -> None:
        self.lives[fence.replica] = fence.life
        self._write(fence)

    def after(self, origin: int, count: int) -> Iterable[Record]:
        """The records of one origin beyond its first `count`, as far as the log still has them."""
        part = self.log[origin]
        return islice(part, max(0, len(part) - self.rep_ts[origin] + count), None)

    def is_ready(self, record: Record, horizon: Timestamp) -> bool:
        return covers(horizon, record.ts)

    def execute(self) -> None:
        """Steps 3 and 4 of gossip. A query must not see an update that a crash could still lose."""
        if not self.waiting:
            return
        horizon = with_part(self.rep_ts, self.me, self.stable)
        ready: list[Record] = []
        later: list[Record] = []
        for record in self.waiting:
            (ready if self.is_ready(record, horizon) else later).append(record)
        self.waiting = later
        # An update's timestamp is above that of everything it depends on, and so is its sum.
        for record in sorted(ready, key=lambda each: sum(each.ts)):
            update = record.body
            assert isinstance(update, Update)
            if not self.calls.executed(update.cid):
                box, entry = update.op
                self.val[box] = (*self.val.get(box, ()), entry)
                self.calls.inval[update.cid] = None
            self.val_ts = merge(self.val_ts, record.ts)
        if ready:
            logged = covers(self.rep_ts, self.val_ts)
            self._node.always(logged, "the value reflects only updates that were logged")

    def discard(self, everywhere: Timestamp) -> None:
        """Steps 6 to 8 of gossip, given what every replica is known to have."""

        def known(record: Record) -> bool:
            return record.number <= everywhere[record.origin]

        for part in self.log:
            while part and known(record := part[0]) and record not in self.waiting:
                part.popleft()
                if isinstance(record.body, Update):
                    copies = self.logged[record.body.cid]
                    copies.remove(record)
                    if not copies:
                        del self.logged[record.body.cid]
        self.calls.discard(self.logged, known, self._node.time())

    def snapshot(self) -> Snapshot:
        return Snapshot(
            self.rep_ts,
            self.val_ts,
            tuple(self.val.items()),
            tuple(chain.from_iterable(self.log)),
            tuple(self.waiting),
            tuple(self.calls.inval),
            tuple(self.calls.acks.values()),
            self.calls.forgotten,
            self.ordered,
            self.barrier,
            self.promises,
            tuple(self.lives),
        )

    def adopt(self, state: Snapshot) -> None:
        """Fill an empty store."""
        self.rep_ts, self.val_ts, self.val = state.rep_ts, state.val_ts, dict(state.val)
        self.ordered, self.barrier = state.ordered, state.barrier
        self.promises, self.lives = state.promises, list(state.lives)
        self.waiting, self.stable = list(state.waiting), state.val_ts[self.me]
        for record in state.log:
            self._file(record)
        self.calls.inval = dict.fromkeys(state.inval)
        self.calls.acks = {ack.body.cid[0]: ack for ack in state.acks}
        self.calls.forgotten = state.forgotten

    def checkpoint(self) -> None:
        self._journal.rewrite([self.snapshot()])
        self._since_checkpoint = 0

    def checkpoint_if_due(self) -> None:
        if self._since_checkpoint >= self._node.options["checkpoint"] + len(self.val):
            self.checkpoint()

    def _file(self, record: Record) -> None:
        self.log[record.origin].append(record)
        if isinstance(record.body, Update):
            self.logged.setdefault(record.body.cid, []).append(record)

    def _insert(self, record: Record) -> None:
        self.rep_ts = with_part(self.rep_ts, record.origin, record.number)
        self._file(record)
        if isinstance(record.body, Ack):
            return self.calls.add_ack(record)
        self.waiting.append(record)
        if record.origin == R:
            # A lone replica commits before it has synced, and tells nobody until it has.
            if self._node.peers:
                self._node.agree("forced updates have one order", record.number, record.body.cid)
            self.ordered = record.ts
            if record.body.kind == IMMEDIATE:
                self.barrier = record.ts

    def _write(self, entry: object) -> None:
        self._journal.append(entry)
        self._since_checkpoint += 1
