"""The intersite layer (4.1): ordered, lossless links between incarnations, and hello messages."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from splitbrain import Node
from splitbrain.protocols.isis.messages import Data, Hello, Site

HELLO_PERIOD = 0.1


class Link:
    """Both directions between this incarnation and another."""

    def __init__(self, site: Site, now: float) -> None:
        self.site = site
        self.heard_at = self.moved_at = now
        self.hello: Hello | None = None
        self.hello_at = now
        self.unacked: deque[object] = deque()
        self.acked = self.received = 0
        self.early: dict[int, object] = {}


class Links:
    def __init__(self, node: Node, me: Site) -> None:
        self.me = me
        self.open = True
        self.handlers: dict[type, Callable[[Site, Any], None]] = {}
        self.on_ack: Callable[[], None] = lambda: None
        self.by_name: dict[str, Link] = {}
        self._node = node
        self._dead: dict[str, Site] = {}

    def link(self, site: Site) -> Link | None:
        """None for an incarnation that was given up, or that a newer one has replaced."""
        link = self.by_name.get(site[0])
        if link is not None and link.site == site:
            return link
        if site[0] == self.me[0] or site <= self._dead.get(site[0], ("", 0, 0)):
            return None
        if link is not None and link.site > site:
            return None
        link = self.by_name[site[0]] = Link(site, self._node.monotonic())
        return link

    def accepts(self, site: Site) -> bool:
        return site == self.me or self.link(site) is not None

    def is_silent(self, site: Site) -> bool:
        if site == self.me:
            return False
        link, timeout = self.link(site), self._node.options["timeout"]
        return link is None or link.heard_at + timeout < self._node.monotonic()

    def shun(self, site: Site) -> None:
        """Cease to accept messages from an incarnation, for good."""
        self._dead[site[0]] = max(site, self._dead.get(site[0], site))
        if (link := self.by_name.get(site[0])) is not None and link.site <= site:
            del self.by_name[site[0]]

    def send(self, site: Site, payload: object, *, urgent: bool = False) -> None:
        if site == self.me:
            asyncio.get_running_loop().call_soon(self._hand_up, site, payload)
        elif self.open and (link := self.link(site)) is not None:
            if not link.unacked:
                link.moved_at = self._node.monotonic()
            link.unacked.append(payload)
            self._transmit(link, link.acked + len(link.unacked) - 1, (payload,), urgent)

    def mark(self, site: Site) -> Callable[[], bool]:
        """A test of whether the site has acknowledged all that it has been sent so far."""
        if (link := self.link(site)) is None:
            return lambda: False
        count = link.acked + len(link.unacked)
        return lambda: link.acked >= count

    def greet(self, view: tuple[int, int] | None, last_era: int, free: bool) -> None:
        now = self._node.monotonic()
        for name in self._node.peers:
            link = self.by_name.get(name)
            to, received = (None, 0) if link is None else (link.site, link.received)
            hello = Hello(self.me, to, self._dead.get(name), received, view, last_era, free)
            self._node.send(name, hello)
            if link is not None and link.unacked and now > link.moved_at + 1.5 * HELLO_PERIOD:
                link.moved_at = now
                self._transmit(link, link.acked, tuple(link.unacked), True)

    def on_hello(self, hello: Hello) -> None:
        if (link := self.link(hello.sender)) is not None:
            link.hello, link.hello_at = hello, self._node.monotonic()
            # A site that no longer listens is as good as silent, or each would wait for the other.
            if hello.to == self.me:
                self._heard(link, hello.received)

    def on_data(self, data: Data) -> None:
        if data.to != self.me or (link := self.link(data.sender)) is None:
            return
        for number, payload in enumerate(data.payloads, data.first):
            if number >= link.received:
                link.early[number] = payload
        while link.received in link.early and self.link(data.sender) is link:
            link.received += 1
            self._hand_up(data.sender, link.early.pop(link.received - 1))
        if data.urgent and self.open:
            self._transmit(link, 0, (), False)
        self._heard(link, data.received)

    def _heard(self, link: Link, received: int) -> None:
        link.heard_at = self._node.monotonic()
        if received > link.acked:
            for _ in range(received - link.acked):
                link.unacked.popleft()
            link.acked, link.moved_at = received, link.heard_at
            self.on_ack()

    def _transmit(self, link: Link, first: int, payloads: tuple[object, ...], urgent: bool) -> None:
        data = Data(self.me, link.site, first, payloads, link.received, urgent)
        self._node.send(link.site[0], data)

    def _hand_up(self, sender: Site, payload: object) -> None:
        if self.open:
            self.handlers[type(payload)](sender, payload)
