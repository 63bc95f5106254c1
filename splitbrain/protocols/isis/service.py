"""The application in each group: state transfer (3.7) and coordinator-cohort requests (5.2)."""

from __future__ import annotations

import asyncio
import zlib
from typing import TYPE_CHECKING

from splitbrain.protocols.isis.messages import GroupState, GroupView, Post, Site

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process

STATE, REQUEST, ANSWER = "state", "request", "answer"
_SECONDS_OF_WORK = 0.02


class Component:
    """One member's copy of a group's state: a digest of its messages, and its open requests."""

    def __init__(self, process: Process, view: GroupView) -> None:
        self._process, self._me = process, process.me
        self.view = view
        self.count = self.checksum = 0
        # Each open request's coordinator. All members work it out alike from the view.
        self.pending: dict[str, Site] = {}
        self._started: set[str] = set()
        self._without_state: set[Site] = set()
        # What has been delivered while the state was on its way.
        self.backlog: list[GroupView | Post] | None = []

    def take(self, event: GroupView | Post) -> None:
        if self.backlog is None:
            self._apply(event)
        else:
            self.backlog.append(event)
            if isinstance(event, GroupView) and event.members[0] == self._me:
                self._start_afresh(self.backlog)
            elif isinstance(event, Post) and isinstance(event.data, GroupState):
                self._adopt(event.data, self.backlog)
        if self.backlog is None:
            self._work()

    def to_replay(
        self, state: GroupState, backlog: list[GroupView | Post]
    ) -> list[GroupView | Post]:
        return backlog[backlog.index(state.view) + 1 :]

    def successor(self, request: str, coordinator: Site) -> Site:
        """A coordinator keeps a request for as long as it is in the view."""
        return coordinator if coordinator in self.view.members else self._choose(request)

    def _choose(self, request: str) -> Site:
        return self.view.members[zlib.crc32(request.encode()) % len(self.view.members)]

    def _adopt(self, state: GroupState, backlog: list[GroupView | Post]) -> None:
        if state.view in backlog:
            self.view, self.count, self.checksum = state.view, state.count, state.checksum
            self.pending, self.backlog = dict(state.pending), None
            self._without_state = set(state.view.members)
            self._process.node.note("state-transfer", group=self.view.group)
            self._record_state()
            for event in self.to_replay(state, backlog):
                self._apply(event)

    def _start_afresh(self, backlog: list[GroupView | Post]) -> None:
        """The oldest member has no state, so nobody has: the group is new, or has lost it."""
        *earlier, view = backlog
        for event in earlier:
            self._apply(event)
        self.backlog, self._without_state = None, set(self.view.members)
        self._apply(view)

    def _apply(self, event: GroupView | Post) -> None:
        if isinstance(event, GroupView):
            return self._enter(event)
        if isinstance(event.data, GroupState):
            self._without_state -= set(event.data.view.members)
            return
        # A sum, because CBCASTs that are not causally related come in any order.
        self.count += 1
        self.checksum = (self.checksum + zlib.crc32(event.name.encode())) % 2**32
        if event.kind == REQUEST:
            self.pending[event.name] = self._choose(event.name)
        elif event.kind == ANSWER:
            self.pending.pop(str(event.data), None)
            self._started.discard(str(event.data))

    def _enter(self, view: GroupView) -> None:
        stayed = set(self.view.members) - self._without_state
        self.view, self._without_state = view, set(view.members) - stayed
        self.pending = {name: self.successor(name, site) for name, site in self.pending.items()}
        if self.backlog is None:
            self._record_state()
            if view.members[0] == self._me and self._without_state - {self._me}:
                state = GroupState(view, self.count, self.checksum, tuple(self.pending.items()))
                name = f"{self._process.name} has the state of {view.group} at {list(view.id)}"
                self._process.cbcast(view.group, Post(name, STATE, state))

    def _record_state(self) -> None:
        view, state = self.view, [self.count, self.checksum]
        self._process.record("state", group=view.group, view=list(view.id), state=state)

    def _work(self) -> None:
        for request, coordinator in self.pending.items():
            if coordinator == self._me and request not in self._started:
                self._started.add(request)
                asyncio.get_running_loop().call_later(_SECONDS_OF_WORK, self._answer, request)

    def _answer(self, request: str) -> None:
        name = f"{self._process.name} answers {request}"
        self._process.cbcast(self.view.group, Post(name, ANSWER, request))


class Service:
    def __init__(self, process: Process, component: type[Component]) -> None:
        self._process, self._component = process, component
        self.components: dict[int, Component] = {}

    def on_view(self, view: GroupView) -> None:
        if view.group not in self.components:
            self.components[view.group] = self._component(self._process, view)
        self.components[view.group].take(view)

    def is_idle(self, group: int) -> bool:
        component = self.components[group]
        return component.backlog is None and not component.pending
