"""CBCAST by piggybacking (4.3.2), its garbage collection (4.4) and flush (4.5)."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from itertools import takewhile
from typing import TYPE_CHECKING

from splitbrain.protocols.isis.messages import (
    BroadcastId,
    Cbcast,
    Flushed,
    GroupView,
    Packet,
    Post,
    Progress,
    Site,
    SiteView,
)

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process


class Cbcasts:
    def __init__(self, process: Process) -> None:
        self._process, self._links, self._me = process, process.links, process.me
        # BUF, in an order that respects causality. Each has its place there, and who sent it here.
        self.buffer: dict[BroadcastId, tuple[Cbcast, int, Site]] = {}
        self._places = 0
        # SENT_TO: the last place in the buffer that each site has been sent.
        self._sent_to: dict[Site, int] = {}
        # A sender's messages arrive in order, so one number for each tells every duplicate.
        self._latest: dict[Site, int] = {}
        self._ever_settled = False
        self._unflushed: set[Site] = set()
        self._reports: dict[Site, tuple[int, dict[Site, int]]] = {}
        # The wait queue, which exists while a GBCAST is at the head of the priority queue.
        self.waiting: list[Cbcast] | None = None
        self._links.handlers |= {Packet: self._on_packet, Flushed: self._on_flushed}

    @property
    def settled(self) -> bool:
        """Whether this site has every message that survives of the senders that have failed."""
        return not self._unflushed

    def send(self, view: GroupView, post: Post) -> None:
        message = Cbcast(
            (self._me, self._latest[self._me] + 1), view, self._process.site_view, post
        )
        self._keep(message, self._me)
        for site in view.members:
            self.push(site)
        self._process.deliver(view.group, self._me, post)

    def push(self, site: Site, *, urgent: bool = False) -> None:
        if site == self._me:
            return
        start, self._sent_to[site] = self._sent_to.get(site, 0), self._places
        unsent = list(takewhile(lambda held: held[1] > start, reversed(self.buffer.values())))
        messages = tuple(
            message
            for message, _, source in reversed(unsent)
            if site not in (source, message.id[0]) and self.belongs_in_packet(message, site)
        )
        if messages or urgent:
            self._links.send(site, Packet(messages), urgent=urgent)

    def belongs_in_packet(self, message: Cbcast, site: Site) -> bool:
        """Also a message for others: the site may later send them one that must follow it."""
        return True

    def flush(self) -> Callable[[], bool]:
        """Send everything in the buffer to its destinations, and return a test for the end."""
        views = [message.view for message, _, _ in self.buffer.values()]
        sites = dict.fromkeys(s for view in views for s in view.members if s != self._me)
        for site in sites:
            self.push(site, urgent=True)
        marks = [(site, self._links.mark(site)) for site in sites]
        return lambda: all(sent() or not self._process.is_up(site) for site, sent in marks)

    def on_site_view(self, view: SiteView) -> None:
        """Part 1 of GBCAST, for every process that has failed at once."""
        self._unflushed = set(view.members) - {self._me}
        for site in view.members:
            self._latest.setdefault(site, 0)
            if site != self._me:
                self.pass_on(site)
                self._links.send(site, Flushed(view.number))
        self._sent_to = {s: at for s, at in self._sent_to.items() if s in view.members}
        self._reports = {s: report for s, report in self._reports.items() if s in view.members}

    def pass_on(self, site: Site) -> None:
        self.push(site)

    def hold(self) -> None:
        if self.waiting is None:
            self.waiting = []

    def release(self, before: Container[BroadcastId], between: Callable[[], None]) -> None:
        """Part 4 of GBCAST: deliver what precedes it, then it, then the rest."""
        waiting = self.waiting or []
        self._deliver(message for message in waiting if message.id in before)
        between()
        self._deliver(message for message in waiting if message.id not in before)
        self.waiting = None

    def delivered(self) -> tuple[tuple[Site, int], ...] | None:
        """How far each sender's messages are delivered, unless some are in the wait queue."""
        return None if self.waiting else tuple(self._latest.items())

    def on_progress(self, site: Site, progress: Progress) -> None:
        if progress.cbcasts is not None:
            self._reports[site] = (progress.site_view, dict(progress.cbcasts))

    def collect_garbage(self) -> None:
        for message, _, _ in list(self.buffer.values()):
            up = filter(self._process.is_up, message.view.members)
            if all(self._has_delivered(site, message) for site in up):
                del self.buffer[message.id]

    def _has_delivered(self, site: Site, message: Cbcast) -> bool:
        if site == self._me:
            return message not in (self.waiting or ())
        site_view, latest = self._reports.get(site, (-1, {}))
        sender, number = message.id
        # A site forgets a failed sender only when it has all that survives of its messages.
        return site_view >= message.site_view and latest.get(sender, number) >= number

    def _on_packet(self, source: Site, packet: Packet) -> None:
        for message in packet.messages:
            sender, number = message.id
            if number > self._latest.get(sender, number if self._ever_settled else 0):
                self._keep(message, source)
                if self._me in message.view.members:
                    if self.waiting is None:
                        self._deliver((message,))
                    else:
                        self.waiting.append(message)

    def _on_flushed(self, site: Site, flushed: Flushed) -> None:
        if flushed.number == self._process.site_view:
            self._unflushed.discard(site)
            if self.settled:
                self._ever_settled = True
                self._latest = {s: n for s, n in self._latest.items() if self._process.is_up(s)}
                self._process.ordered.advance_all()

    def _keep(self, message: Cbcast, source: Site) -> None:
        self._places += 1
        self._latest[message.id[0]] = message.id[1]
        self.buffer[message.id] = (message, self._places, source)

    def _deliver(self, messages: Iterable[Cbcast]) -> None:
        for message in messages:
            self._process.deliver(message.view.group, message.id[0], message.post)
