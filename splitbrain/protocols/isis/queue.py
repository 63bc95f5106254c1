"""A recipient's part in ABCAST (4.3.1) and GBCAST (4.3.3): the priority queue."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from splitbrain.protocols.isis.messages import (
    AtHead,
    Before,
    Bid,
    BroadcastId,
    Commit,
    Holds,
    Offer,
    Orphan,
    Priority,
    Progress,
    Release,
    Site,
)

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process


@dataclass
class Entry:
    offer: Offer
    coordinator: Site
    priority: Priority
    final: bool = False
    at_head: bool = False
    before: Before | None = None
    released: bool = False
    finished_at: set[Site] = field(default_factory=set)


class PriorityQueue:
    def __init__(self, process: Process) -> None:
        self._process, self._links, self._me = process, process.links, process.me
        # The associative store keeps an entry until every destination has finished with it.
        self.store: dict[BroadcastId, Entry] = {}
        self._queue: dict[BroadcastId, Entry] = {}
        self._highest = 0
        self._unreported: list[Entry] = []
        self._links.handlers |= {
            Offer: self._on_offer,
            Commit: self._on_commit,
            Before: self._on_before,
            Release: self._on_release,
        }

    def is_joining(self, group: int) -> bool:
        return any(entry.offer.view.group == group for entry in self._queue.values())

    def on_site_view(self) -> None:
        for entry in self._queue.values():
            coordinator = self._coordinator_of(entry.offer)
            if coordinator != entry.coordinator:
                entry.coordinator = coordinator
                self._links.send(coordinator, Orphan(entry.offer))

    def take_finished(self) -> list[Offer]:
        finished, self._unreported = self._unreported, []
        return [entry.offer for entry in finished]

    def on_progress(self, site: Site, progress: Progress) -> None:
        for finished in progress.finished:
            if finished in self.store:
                self.store[finished].finished_at.add(site)

    def collect_garbage(self) -> None:
        for entry in list(self.store.values()):
            up = {site for site in entry.offer.dests if self._process.is_up(site)}
            if up <= entry.finished_at:
                del self.store[entry.offer.id]

    def head(self, entries: list[Entry]) -> Entry | None:
        """An undeliverable message may yet end up ahead of those behind it, so they wait."""
        return min(entries, key=lambda entry: entry.priority, default=None)

    def _coordinator_of(self, offer: Offer) -> Site:
        return next(site for site in (offer.id[0], *offer.dests) if self._process.is_up(site))

    def _on_offer(self, coordinator: Site, offer: Offer) -> None:
        if (entry := self.store.get(offer.id)) is None:
            self._highest += 1
            entry = Entry(offer, coordinator, (self._highest, self._me))
            self.store[offer.id] = self._queue[offer.id] = entry
        self._links.send(coordinator, Bid(offer.id, entry.priority, entry.final))

    def _on_commit(self, coordinator: Site, commit: Commit) -> None:
        if (entry := self.store.get(commit.id)) is None:
            return
        entry.priority, entry.final = commit.priority, True
        self._highest = max(self._highest, commit.priority[0])
        if entry.at_head:
            self._report(entry, coordinator)
        self._drain()

    def _on_before(self, coordinator: Site, before: Before) -> None:
        self.store[before.id].before = before
        self._links.send(coordinator, Holds(before.id))

    def _on_release(self, _: Site, release: Release) -> None:
        if (entry := self._queue.get(release.id)) is not None:
            assert entry.before is not None
            before, entry.released = entry.before, True
            self._process.cbcasts.release(before.cbcasts, lambda: self._end(entry, before.accepted))
            self._process.catch_up()
            self._drain()

    def _drain(self) -> None:
        while (entry := self.head(list(self._queue.values()))) is not None and entry.final:
            if not entry.offer.exclusive:
                self._end(entry, self._is_current(entry.offer))
                continue
            if not entry.at_head:
                entry.at_head = True
                self._process.cbcasts.hold()
                self._report(entry, entry.coordinator)
            return

    def _is_current(self, offer: Offer) -> bool:
        """3.6: all reject a broadcast that was addressed to a view which has since ended."""
        return self._process.groups.views.get(offer.view.group) == offer.view

    def _report(self, entry: Entry, coordinator: Site) -> None:
        # Step 3.3. The whole buffer goes, so the before list is closed under causality.
        self._process.cbcasts.push(coordinator)
        report = AtHead(entry.offer.id, self._is_current(entry.offer), entry.before)
        self._links.send(coordinator, report)

    def _end(self, entry: Entry, accepted: bool) -> None:
        del self._queue[entry.offer.id]
        self._unreported.append(entry)
        self._process.conclude(entry.offer, accepted)
