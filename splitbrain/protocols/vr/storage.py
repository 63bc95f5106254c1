"""What a cohort keeps on disk, and the tail of events that it keeps in memory.

With `volatile` storage the disk holds viewids alone, as in the thesis. With `durable` it also
holds a checkpoint and the events since.
"""

from bisect import bisect_right

from splitbrain import DamagedJournal, Journal, Node, message
from splitbrain.protocols.vr import invariants
from splitbrain.protocols.vr.records import NEVER, NO_VIEW, Event, NewView, ViewId, Viewstamp
from splitbrain.protocols.vr.state import GroupState, Snapshot


@message
class ViewIds:
    """`max_viewid` must be stable too, or a cohort forgets what it promised a view manager."""

    cur_viewid: ViewId
    max_viewid: ViewId
    has_state: bool


class Storage:
    def __init__(self, node: Node, group: str, state_type: type[GroupState]) -> None:
        self.state = state_type()
        self.stamp: Viewstamp = NEVER
        self.cur_viewid = self.max_viewid = NO_VIEW
        self.up_to_date = True
        # False after a lost or damaged disk, when even the viewids are gone.
        self.knows_promises = True
        self._node, self._group, self._state_type = node, group, state_type
        self._journal = Journal(node.disk, f"{group}.journal")
        self._durable = node.options["storage"] == "durable"
        self._checkpoint_after: int = node.options["checkpoint"]
        self._tail: list[Event] = []
        self._before_tail = NEVER
        self._since_checkpoint = 0

    def recover(self) -> None:
        try:
            entries = self._journal.recover()
        except DamagedJournal as damage:
            self._node.sometimes(True, "a cohort finds its journal damaged")
            self._node.log(f"{damage}: starting with no state")
            self._journal.rewrite([])
            entries = []
        if self._node.incarnation == 0:
            return self.save_viewids()
        self.knows_promises = self.up_to_date = False
        for entry in entries:
            if isinstance(entry, ViewIds):
                self.cur_viewid, self.max_viewid = entry.cur_viewid, entry.max_viewid
                self.knows_promises, self.up_to_date = True, entry.has_state
            elif isinstance(entry, Snapshot):
                self._adopt(entry)
            else:
                self._remember(entry)

    def promise(self, viewid: ViewId) -> None:
        self.max_viewid = viewid
        self.save_viewids()

    def save_viewids(self) -> None:
        self._journal.append(self._viewids())

    def append(self, event: Event) -> None:
        self._remember(event)
        if self._durable:
            self._journal.append(event)
        if type(event[1]) is NewView:
            self.save_viewids()
        # A larger state is written less often, so that a checkpoint costs little for each event.
        if self._since_checkpoint >= self._checkpoint_after + len(self.state.base) // 4:
            self._checkpoint()

    def install(self, snapshot: Snapshot) -> None:
        """Take another cohort's state. The old one stays on disk until the new one is whole."""
        self._adopt(snapshot)
        self.up_to_date = True
        self._checkpoint()

    def events_after(self, stamp: Viewstamp) -> tuple[Event, ...] | None:
        """What a cohort at `stamp` lacks, or None if it is too far behind or took another path."""
        tail = self._tail
        if stamp == self._before_tail:
            return tuple(tail)
        view, timestamp = self.stamp
        at = len(tail) - timestamp + stamp[1] if stamp[0] == view else 0
        if at <= 0:
            at = bisect_right(tail, stamp, key=lambda event: event[0])
        return tuple(tail[at:]) if at and tail[at - 1][0] == stamp else None

    def _viewids(self) -> ViewIds:
        return ViewIds(self.cur_viewid, self.max_viewid, self._durable and self.up_to_date)

    def _remember(self, event: Event) -> None:
        self.state.apply(*event)
        invariants.applied(self._node, self._group, self.stamp, event, self.state)
        self.stamp, self.cur_viewid = event[0], event[0][0]
        self._tail.append(event)
        self._since_checkpoint += 1

    def _adopt(self, snapshot: Snapshot) -> None:
        self.state = self._state_type(snapshot)
        self.stamp = snapshot.history[-1]
        self._tail, self._before_tail = [], self.stamp
        self.cur_viewid = self.stamp[0]

    def _checkpoint(self) -> None:
        snapshot = self.state.snapshot()
        self._journal.rewrite([snapshot, self._viewids()] if self._durable else [self._viewids()])
        self._since_checkpoint = 0
        if (surplus := len(self._tail) - self._checkpoint_after) > 0:
            self._before_tail = self._tail[surplus - 1][0]
            del self._tail[:surplus]
