"""One incarnation of a site, and of the one process that it runs. It holds the layers together."""

from __future__ import annotations

import asyncio
from collections import deque
from dataclasses import dataclass
from typing import Any

from splitbrain import Node
from splitbrain.protocols.isis.cbcast import Cbcasts
from splitbrain.protocols.isis.groups import Groups
from splitbrain.protocols.isis.links import HELLO_PERIOD, Links
from splitbrain.protocols.isis.messages import (
    Data,
    GroupView,
    Hello,
    Offer,
    Perform,
    Post,
    Progress,
    Site,
    name_of,
)
from splitbrain.protocols.isis.operations import Operations
from splitbrain.protocols.isis.ordered import Ordered
from splitbrain.protocols.isis.queue import PriorityQueue
from splitbrain.protocols.isis.service import ANSWER, REQUEST, Component, Service
from splitbrain.protocols.isis.site_views import SiteViews

_TICKS_BETWEEN_SIZES = 10


@dataclass(frozen=True)
class Parts:
    """The classes that a site is made of."""

    sites: type[SiteViews] = SiteViews
    cbcasts: type[Cbcasts] = Cbcasts
    queue: type[PriorityQueue] = PriorityQueue
    ordered: type[Ordered] = Ordered
    component: type[Component] = Component


class Process:
    def __init__(self, node: Node, me: Site, parts: Parts) -> None:
        self.node, self.me, self.name = node, me, name_of(me)
        self.links = Links(node, me)
        self.sites = parts.sites(node, self.links, self._on_site_view, self._die)
        self.cbcasts = parts.cbcasts(self)
        self.queue = parts.queue(self)
        self.ordered = parts.ordered(self)
        self.groups = Groups(self)
        self.service = Service(self, parts.component)
        self.operations = Operations(self)
        self._unsent: deque[tuple[int, Post]] = deque()
        self._reported: dict[Site, Progress] = {}
        self._ticks = 0
        self.links.handlers[Progress] = self._on_progress

    @property
    def site_view(self) -> int:
        return -1 if self.sites.view is None else self.sites.view.number

    def is_up(self, site: Site) -> bool:
        return site in self.sites.members

    def record(self, kind: str, /, **fields: Any) -> None:
        """An event for the broadcast checker."""
        self.node.note(kind, process=self.name, **fields)

    async def live(self) -> None:
        """Return when the site has been declared failed."""
        node = self.node
        node.on(Hello, lambda _, hello: self.sites.on_hello(hello))
        node.on(Data, lambda _, data: self.links.on_data(data))
        node.on(Perform, lambda _, asked: self.operations.perform(asked))
        while self.links.open:
            self._tick()
            await asyncio.sleep(HELLO_PERIOD * node.random.uniform(0.8, 1.2))

    def cbcast(self, group: int, post: Post) -> None:
        """It goes out after the delivery under way, and after any GBCAST that holds the view."""
        self._unsent.append((group, post))
        asyncio.get_running_loop().call_soon(self.catch_up)

    def catch_up(self) -> None:
        while self._unsent and self.cbcasts.waiting is None and self.links.open:
            group, post = self._unsent.popleft()
            role: dict[str, Any] = {"request": True} if post.kind == REQUEST else {}
            role |= {"answers": post.data} if post.kind == ANSWER else {}
            self.record("send", group=group, message=post.name, primitive="cbcast", **role)
            self.cbcasts.send(self.groups.views[group], post)

    def broadcast_in_order(self, group: int, post: Post, *, exclusive: bool) -> None:
        primitive = "gbcast" if exclusive else "abcast"
        self.record("send", group=group, message=post.name, primitive=primitive)
        self.ordered.send(self.groups.views[group], post, exclusive=exclusive)

    def conclude(self, offer: Offer, accepted: bool) -> None:
        """An ABCAST or GBCAST has come to the front of the queue."""
        group, sender, content = offer.view.group, offer.id[0], offer.content
        if isinstance(content, GroupView):
            if sender == self.me:
                self.groups.end_change(group)
            if accepted:
                self.groups.install(content)
                self.operations.wake()
        elif accepted:
            self.deliver(group, sender, content)
        elif sender == self.me:
            self.node.note("readdressed")
            self.ordered.send(self.groups.views[group], content, exclusive=offer.exclusive)

    def deliver(self, group: int, sender: Site, post: Post) -> None:
        self.record("deliver", group=group, message=post.name)
        self.service.components[group].take(post)
        self.operations.on_delivery(group, sender, post)

    def _tick(self) -> None:
        self.sites.tick()
        if self.links.open and self.sites.view is not None:
            self.groups.tick()
            self._report_progress()
            self.cbcasts.collect_garbage()
            self.queue.collect_garbage()
            self._ticks += 1
            if self._ticks % _TICKS_BETWEEN_SIZES == 0:
                unacked = sum(len(link.unacked) for link in self.links.by_name.values())
                buffer, store = len(self.cbcasts.buffer), len(self.queue.store)
                self.node.note("sizes", buffer=buffer, store=store, unacked=unacked)

    def _on_site_view(self) -> None:
        assert self.sites.view is not None
        self.cbcasts.on_site_view(self.sites.view)
        self.queue.on_site_view()
        self.ordered.advance_all()
        self.groups.on_site_view()
        self.operations.wake()
        self._reported = {}

    def _report_progress(self) -> None:
        finished, delivered = self.queue.take_finished(), self.cbcasts.delivered()
        for site in self.sites.members:
            ids = tuple(offer.id for offer in finished if site in offer.dests)
            progress = Progress(self.site_view, delivered, ids)
            if ids or self._reported.get(site) != progress:
                self._reported[site] = Progress(self.site_view, delivered, ())
                self.links.send(site, progress)

    def _on_progress(self, site: Site, progress: Progress) -> None:
        self.cbcasts.on_progress(site, progress)
        self.queue.on_progress(site, progress)

    def _die(self, reason: str) -> None:
        self.node.log(f"{self.name} gives up: {reason}")
        self.node.note("killed")
        if self.sites.members[:1] == (self.me,):
            self.node.note("role", role="backup", group="sites")
        self.links.open = False
        self.operations.wake()
