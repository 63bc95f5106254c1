"""View-synchronous, totally ordered multicast among processes that fail only by crashing.

The first member of a view orders the entries. One is delivered only when every member holds it, so
whatever anyone has delivered is in the log of whoever leads the next view.
"""

import asyncio
from typing import Any, Protocol

from splitbrain import Node, message

Process = tuple[str, int]  # a node and its incarnation
ViewId = tuple[int, str]
# A count of delivered entries, and the view in which it was reached.
Position = tuple[int, ViewId]

NO_VIEW: ViewId = (0, "")
_BEATS_IN_A_TIMEOUT = 4
# Seconds that the first view waits for a process that has yet to be heard.
_STARTUP = 10.0


@message
class View:
    id: ViewId
    # Oldest first.
    members: tuple[Process, ...]


@message
class Status:
    """The heartbeat, which also acknowledges entries and says how many are stable."""

    incarnation: int
    view: View
    received: int
    delivered: int


@message
class Ordered:
    view: ViewId
    number: int
    entry: Any


@message
class Install:
    view: View
    state: Any
    delivered: int
    pending: tuple[Any, ...]


class Application(Protocol):
    def deliver(self, entry: Any) -> None: ...

    def snapshot(self) -> Any: ...

    def restore(self, state: Any) -> None: ...


class Group:
    def __init__(self, node: Node, application: Application, *, prompt: bool) -> None:
        """With `prompt`, members hear at once that an entry is stable, not at the next beat."""
        self._node, self._application, self._prompt = node, application, prompt
        self._me: Process = (node.name, node.incarnation)
        self._timeout: float = node.options["timeout"]
        founders = tuple((name, 0) for name in node.nodes)
        self.view = (
            View((1, node.nodes[0]), founders) if self._me in founders else View(NO_VIEW, ())
        )
        self.delivered = 0
        self.pending: list[Any] = []
        self._heard: dict[str, Status] = {}
        self._heard_at = dict.fromkeys(node.peers, node.monotonic() + _STARTUP * self.is_member)
        self._received_at_last_beat = 0

    def start(self) -> None:
        self._node.on(Status, self._on_status)
        self._node.on(Ordered, self._on_ordered)
        self._node.on(Install, self._on_install)
        self._node.spawn(self._beat())
        if self.leads:
            self._node.note("role", role="primary")

    @property
    def is_member(self) -> bool:
        return self._me in self.view.members

    @property
    def leads(self) -> bool:
        return self.view.members[:1] == (self._me,)

    @property
    def received(self) -> int:
        return self.delivered + len(self.pending)

    def multicast(self, entry: Any) -> None:
        """Only the leader may."""
        self.pending.append(entry)
        for name in self._others():
            self._node.send(name, Ordered(self.view.id, self.received, entry))
        self._deliver_stable()

    def catch_up(self, seen: Position) -> bool:
        """Say whether this member has delivered what somebody saw, doing so now if it can."""
        count, view = seen
        if view == self.view.id:
            self._deliver_through(count)
        return self.is_member and self.delivered >= count

    def _others(self) -> list[str]:
        return [name for name, _ in self.view.members if name != self._node.name]

    def _status(self) -> Status:
        return Status(self._node.incarnation, self.view, self.received, self.delivered)

    def _on_ordered(self, leader: str, ordered: Ordered) -> None:
        if ordered.view == self.view.id and ordered.number == self.received + 1:
            self.pending.append(ordered.entry)
            self._node.send(leader, self._status())

    def _on_install(self, leader: str, install: Install) -> None:
        offered = (install.view.id, install.delivered + len(install.pending))
        if self._me in install.view.members and offered > (self.view.id, self.received):
            self.view, self.pending = install.view, list(install.pending)
            self._node.sometimes(self.pending, "a view is installed with entries pending")
            self.delivered = install.delivered
            self._application.restore(install.state)
            self._node.send(leader, self._status())

    def _on_status(self, sender: str, status: Status) -> None:
        self._heard[sender], self._heard_at[sender] = status, self._node.monotonic()
        if status.view.id == self.view.id:
            self._deliver_through(status.delivered)
            self._deliver_stable()
        elif status.view.id > self.view.id and self._me not in status.view.members:
            # It was taken for dead, and must join as a newcomer.
            self.view = View(NO_VIEW, ())

    def _deliver_stable(self) -> None:
        if self.leads and (stable := self._held_by_all()) > self.delivered:
            self._deliver_through(stable)
            for name in self._others() if self._prompt else ():
                self._node.send(name, self._status())

    def _held_by_all(self) -> int:
        return min([self.received, *map(self._held_by, self._others())])

    def _held_by(self, name: str) -> int:
        status = self._heard.get(name)
        return status.received if status and status.view.id == self.view.id else -1

    def _deliver_through(self, count: int) -> None:
        while self.pending and self.delivered < count:
            self.delivered += 1
            self._node.agree("members deliver in one order", self.delivered, self.pending[0])
            self._application.deliver(self.pending.pop(0))

    async def _beat(self) -> None:
        while True:
            for name in self._node.peers:
                self._node.send(name, self._status())
            await asyncio.sleep(self._timeout / _BEATS_IN_A_TIMEOUT)
            self._review_membership()

    def _is_up(self, process: Process) -> bool:
        name, incarnation = process
        if process == self._me:
            return True
        restarted = name in self._heard and self._heard[name].incarnation > incarnation
        return not restarted and self._node.monotonic() - self._heard_at[name] < self._timeout

    def _review_membership(self) -> None:
        up = [member for member in self.view.members if self._is_up(member)]
        if up[:1] != [self._me]:
            return
        heard = ((name, status.incarnation) for name, status in self._heard.items())
        members = tuple(dict.fromkeys((*up, *filter(self._is_up, heard))))
        highest = max([self.view.id, *(status.view.id for status in self._heard.values())])
        if members != self.view.members or highest > self.view.id:
            self.view = View((highest[0] + 1, self._node.name), members)
            self._node.note("role", role="primary", members=[name for name, _ in members])
        for name in self._others():
            if self._held_by(name) < self._received_at_last_beat:
                state = self._application.snapshot()
                self._node.send(
                    name, Install(self.view, state, self.delivered, tuple(self.pending))
                )
        self._received_at_last_beat = self.received
        self._deliver_stable()
