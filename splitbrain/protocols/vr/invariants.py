"""What must hold across a group's cohorts and views (4.2 and 5.3), as assertions."""

from collections.abc import Sequence
from itertools import islice, pairwise, product

from splitbrain import Node
from splitbrain.protocols.vr.records import Event, ViewId, Viewstamp
from splitbrain.protocols.vr.state import GroupState

_SURVIVES = "a forced event survives into every later view"
# States are compared at every so many events, and by their newest objects, to keep it cheap.
_EVERY, _OBJECTS = 32, 8
# How far back a new view's history is looked at.
_VIEWS, _EVENTS = 4, 16


def applied(node: Node, group: str, before: Viewstamp, event: Event, state: GroupState) -> None:
    stamp, record = event
    viewid, timestamp = stamp
    if not (before == (viewid, timestamp - 1) if timestamp else before < stamp):
        node.always(False, "a cohort applies events in order, with no gap", at=before, event=stamp)
    node.agree("a viewstamp names one event", (group, stamp), record)
    if not timestamp % _EVERY:
        newest = tuple(islice(reversed(state.base.items()), _OBJECTS))
        digest = (len(state.base), newest, tuple(state.calls), tuple(state.committing))
        node.agree("cohorts at one viewstamp have one state", (group, stamp), digest)


class Survival:
    """One view's word on which events last. Only a view whose newview is forced has a say."""

    def __init__(
        self, node: Node, group: str, members: Sequence[str], history: Sequence[Viewstamp]
    ) -> None:
        self._node, self._group, self._members = node, group, members
        self._history = tuple(history[-_VIEWS:])
        self._viewid = history[-1][0]
        self._said_through = -1
        self.is_established = False

    def established(self) -> None:
        """Whatever this view's history leaves out is lost for good."""
        self.is_established = True
        for (earlier, last), (later, _) in pairwise(self._history):
            self._say(earlier, last + 1, survives=False)
            for skipped in product(range(earlier[0], later[0] + 1), self._members):
                if earlier < skipped < later:
                    self._say(skipped, 0, survives=False)

    def forced(self, stamp: Viewstamp) -> None:
        viewid, last = stamp
        first = max(0, last - _EVENTS)
        if viewid == self._viewid:
            first, self._said_through = self._said_through + 1, max(self._said_through, last)
        for timestamp in range(first, last + 1):
            self._say(viewid, timestamp, survives=True)

    def voted(self, stamp: Viewstamp) -> None:
        """A vote to commit promises that the action's calls will last."""
        self._node.always(self.is_established, "a primary votes only once its view is forced")
        self._say(*stamp, survives=True)

    def _say(self, viewid: ViewId, timestamp: int, *, survives: bool) -> None:
        fate = "forced" if survives else "dropped"
        self._node.agree(_SURVIVES, (self._group, (viewid, timestamp)), fate)
