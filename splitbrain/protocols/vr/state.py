"""The state that a group replicates: atomic objects, their lockers and the viewstamp history.

Figure 4.4 has the objects and figure 2.1 the rules for locks and versions. Every cohort reaches
this state by applying the same events in order.
"""

from typing import Any

from splitbrain import message
from splitbrain.protocols.transactions.steps import Path, is_aborted
from splitbrain.protocols.vr.records import (
    NEVER,
    NO_ACTION,
    Aborted,
    Committed,
    Committing,
    CompletedCall,
    Done,
    NewView,
    Record,
    Topaction,
    View,
    Viewstamp,
)

# An action that outlives this many views is refused at prepare, which is always safe.
_REMEMBERED_VIEWS = 64


@message
class Snapshot:
    view: View | None
    history: tuple[Viewstamp, ...]
    base: tuple[tuple[Any, Any], ...]
    calls: tuple[CompletedCall, ...]
    committing: tuple[Committing, ...]
    ended: tuple[tuple[Topaction, bool], ...]
    horizon: Topaction


EMPTY = Snapshot(None, (NEVER,), (), (), (), (), NO_ACTION)


class GroupState:
    def __init__(self, snapshot: Snapshot = EMPTY) -> None:
        self.view = snapshot.view
        self.history = list(snapshot.history)
        self.base = dict(snapshot.base)
        # A topaction's calls, oldest first, are its stack of versions. Each holds its locks on
        # behalf of its ancestors, which is how a parent inherits them.
        self.calls: dict[Topaction, list[CompletedCall]] = {}
        self.lockers: dict[Any, dict[Topaction, bool]] = {}
        self.committing = {record.top: record for record in snapshot.committing}
        # Whether each recent topaction committed. It stops a late call or prepare.
        self.ended = dict(snapshot.ended)
        self.horizon = snapshot.horizon
        for call in snapshot.calls:
            self._hold(call)

    def snapshot(self) -> Snapshot:
        self.ended = {top: fate for top, fate in self.ended.items() if top >= self.horizon}
        return Snapshot(
            self.view,
            tuple(self.history),
            tuple(self.base.items()),
            tuple(call for calls in self.calls.values() for call in calls),
            tuple(self.committing.values()),
            tuple(self.ended.items()),
            self.horizon,
        )

    def apply(self, stamp: Viewstamp, record: Record) -> None:
        if type(record) is NewView:
            self.view = record.view
            self.history = [*self.history[-_REMEMBERED_VIEWS:], stamp]
            return
        self.history[-1] = stamp
        if type(record) is CompletedCall:
            self.discard(record.top, record.aborts)
            self._hold(record)
        elif type(record) is Committed:
            self.discard(record.top, record.aborts)
            for call in self._release(record.top):
                for key, writes, version in call.objects:
                    if writes:
                        self.base[key] = version
            self.ended[record.top] = True
            self.horizon = max(self.horizon, record.horizon)
        elif type(record) is Committing:
            self.committing[record.top] = record
        elif type(record) is Done:
            self.committing.pop(record.top, None)
        elif type(record) is Aborted and record.path:
            self.discard(record.top, (record.path,))
        elif type(record) is Aborted:
            self._release(record.top)
            self.ended.setdefault(record.top, False)

    def has_ended(self, top: Topaction) -> bool:
        return top in self.ended or (top < self.horizon and top not in self.calls)

    def surviving(self, top: Topaction, aborts: tuple[Path, ...]) -> list[CompletedCall]:
        calls = self.calls.get(top, [])
        return [call for call in calls if not is_aborted(call.path, aborts)] if aborts else calls

    def version(self, key: Any, top: Topaction, aborts: tuple[Path, ...]) -> Any:
        """The version on top of the stack, as the next subaction of `top` sees it."""
        for call in reversed(self.surviving(top, aborts)):
            for used, writes, version in call.objects:
                if writes and used == key:
                    return version
        return self.base.get(key)

    def discard(self, top: Topaction, aborts: tuple[Path, ...]) -> None:
        """Drop the locks and versions of aborted subactions, and keep the rest."""
        if aborts:
            kept = self.surviving(top, aborts)
            self._release(top)
            for call in kept:
                self._hold(call)

    def _hold(self, call: CompletedCall) -> None:
        self.calls.setdefault(call.top, []).append(call)
        for key, writes, _ in call.objects:
            lockers = self.lockers.setdefault(key, {})
            lockers[call.top] = writes or lockers.get(call.top, False)

    def _release(self, top: Topaction) -> list[CompletedCall]:
        calls = self.calls.pop(top, [])
        for call in calls:
            for key, _, _ in call.objects:
                lockers = self.lockers.get(key)
                if lockers is not None:
                    lockers.pop(top, None)
                    if not lockers:
                        del self.lockers[key]
        return calls
