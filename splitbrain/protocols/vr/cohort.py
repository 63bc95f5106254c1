"""One member of one group (figure 5.3), and a node's share of all the groups."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from splitbrain import Node
from splitbrain.protocols.vr import messages
from splitbrain.protocols.vr.action import Action
from splitbrain.protocols.vr.backup import Backup
from splitbrain.protocols.vr.buffer import CommunicationBuffer
from splitbrain.protocols.vr.coordinator import Coordinator
from splitbrain.protocols.vr.lease import Lease
from splitbrain.protocols.vr.location import Locator, configurations
from splitbrain.protocols.vr.primary import Primary
from splitbrain.protocols.vr.records import COORDINATOR
from splitbrain.protocols.vr.server import Server
from splitbrain.protocols.vr.state import GroupState
from splitbrain.protocols.vr.storage import Storage
from splitbrain.protocols.vr.view_change import Status, ViewManagement


@dataclass(frozen=True)
class Parts:
    """The classes that a cohort is built from."""

    action: type[Action] = Action
    backup: type[Backup] = Backup
    buffer: type[CommunicationBuffer] = CommunicationBuffer
    coordinator: type[Coordinator] = Coordinator
    lease: type[Lease] = Lease
    server: type[Server] = Server
    state: type[GroupState] = GroupState
    storage: type[Storage] = Storage
    views: type[ViewManagement] = ViewManagement


class Cohort:
    def __init__(
        self, node: Node, group: str, configuration: tuple[str, ...], locator: Locator, parts: Parts
    ) -> None:
        self.node, self.group, self.configuration = node, group, configuration
        self.locator, self.parts = locator, parts
        self.storage = parts.storage(node, group, parts.state)
        self.storage.recover()
        self.lease = parts.lease(node)
        self.backup = parts.backup(self)
        self.views = parts.views(self)
        self.primary: Primary | None = None

    def lead(self, appoint: messages.Appoint) -> None:
        self.node.agree("a view has one primary", (self.group, appoint.viewid), self.node.name)
        buffer = self.parts.buffer(self, appoint.viewid, appoint.view, dict(appoint.reached))
        role = self.parts.coordinator if self.group == COORDINATOR else self.parts.server
        self.primary = role(self, buffer)
        self.announce("primary")
        buffer.flush(probe=True)

    def step_down(self) -> None:
        if self.primary is not None:
            self.primary.close()
            self.primary = None
        self.announce("changing")

    def announce(self, role: str) -> None:
        count, manager = self.storage.cur_viewid
        self.node.log(f"{self.group}: {role} in view {count}.{manager} at {self.storage.stamp[1]}")
        self.node.note("role", role=role, group=self.group, view=f"{count}.{manager}")
        if role == "primary":
            self.node.note("new-view", group=self.group)

    def whereabouts(self) -> messages.PrimaryIs:
        view = self.storage.state.view if self.views.status is Status.ACTIVE else None
        return messages.PrimaryIs(
            self.group, self.storage.cur_viewid, view.primary if view else None
        )

    def on_ack(self, sender: str, ack: messages.Ack) -> None:
        if self.primary is not None:
            self.primary.buffer.on_ack(sender, ack)

    def on_who_is_primary(self, sender: str, asked: messages.WhoIsPrimary) -> None:
        self.node.send(sender, self.whereabouts())

    def on_request(self, sender: str, message: object) -> object:
        """Only an active primary serves other groups and clients (4.3.3)."""
        return self.whereabouts() if self.primary is None else self.primary.handle(message)

    def handlers(self) -> dict[type, Callable[[str, Any], object]]:
        return {
            messages.Records: self.backup.on_records,
            messages.Ack: self.on_ack,
            messages.Invite: self.views.on_invite,
            messages.Accept: self.views.on_accept,
            messages.Outbid: self.views.on_outbid,
            messages.Appoint: self.views.on_appoint,
            messages.AskPromises: self.views.on_ask_promises,
            messages.WhoIsPrimary: self.on_who_is_primary,
            **dict.fromkeys(_REQUESTS, self.on_request),
        }


_REQUESTS = (
    messages.Call,
    messages.LeaseRead,
    messages.Prepare,
    messages.Commit,
    messages.Abort,
    messages.Query,
    messages.StartAction,
    messages.ReadyCommit,
    messages.RunAction,
)


def host_cohorts(node: Node, parts: Parts) -> dict[str, Cohort]:
    """Start this node's cohort of each group that it belongs to."""
    groups, locator = configurations(node.options, node.nodes), Locator(node)
    cohorts = {
        group: Cohort(node, group, members, locator, parts)
        for group, members in groups.items()
        if node.name in members
    }
    routes: dict[type, dict[str, Callable[[str, Any], object]]] = {}
    for group, cohort in cohorts.items():
        for kind, handler in cohort.handlers().items():
            routes.setdefault(kind, {})[group] = handler
        node.spawn(cohort.views.run())
    for kind, by_group in routes.items():
        node.on(kind, _router(by_group))
    node.on(messages.AskConfiguration, lambda _, asked: messages.Configuration(groups[asked.group]))
    return cohorts


def _router(by_group: dict[str, Callable[[str, Any], object]]) -> Callable[[str, Any], object]:
    return lambda sender, message: by_group[message.group](sender, message)
