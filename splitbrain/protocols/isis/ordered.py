"""The coordinator of an ABCAST or GBCAST: its sender, or after a failure the next destination."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from splitbrain.protocols.isis.messages import (
    AtHead,
    Before,
    Bid,
    BroadcastId,
    Commit,
    GroupView,
    Holds,
    Offer,
    Orphan,
    Post,
    Priority,
    Release,
    Site,
)

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process


@dataclass
class Run:
    offer: Offer
    awaited: type = Bid
    replies: dict[Site, Any] = field(default_factory=dict)


class Ordered:
    def __init__(self, process: Process) -> None:
        self._process, self._links = process, process.links
        self._runs: dict[BroadcastId, Run] = {}
        self._sent = 0
        self._links.handlers |= dict.fromkeys((Bid, AtHead, Holds), self._on_reply)
        self._links.handlers[Orphan] = self._on_orphan

    def send(self, view: GroupView, content: Post | GroupView, *, exclusive: bool) -> None:
        self._sent += 1
        joining = content.members if isinstance(content, GroupView) else ()
        dests = tuple(dict.fromkeys((*view.members, *joining)))
        offer = Offer((self._process.me, self._sent), view, dests, exclusive, content)
        self._ask(Run(offer), offer, Bid)

    def advance_all(self) -> None:
        for run in list(self._runs.values()):
            self._advance(run)

    def final_priority(self, bids: Iterable[Bid]) -> Priority:
        """One that a failed coordinator has handed out stands: it may have been delivered."""
        return max(bids, key=lambda bid: (bid.final, bid.priority)).priority

    def before_list(self) -> frozenset[BroadcastId]:
        """Every destination has sent its buffer here, and none has delivered the GBCAST."""
        return frozenset(self._process.cbcasts.buffer)

    def _on_orphan(self, _: Site, orphan: Orphan) -> None:
        offer = orphan.offer
        if offer.id in self._runs:
            return
        self._process.node.note("takeover", gbcast=offer.exclusive)
        entry = self._process.queue.store.get(offer.id)
        # Once this site has finished, others may have forgotten it, and an offer would look new.
        if entry is None or not entry.final:
            self._ask(Run(offer), offer, Bid)
        elif offer.exclusive and not entry.released:
            self._ask(Run(offer), Commit(offer.id, entry.priority), AtHead)
        elif offer.exclusive:
            self._tell(offer, Release(offer.id))
        else:
            self._tell(offer, Commit(offer.id, entry.priority))

    def _on_reply(self, site: Site, reply: Bid | AtHead | Holds) -> None:
        if (run := self._runs.get(reply.id)) is not None and type(reply) is run.awaited:
            run.replies[site] = reply
            self._advance(run)

    def _advance(self, run: Run) -> None:
        offer, cbcasts = run.offer, self._process.cbcasts
        up = list(filter(self._process.is_up, offer.dests))
        if any(site not in run.replies for site in up):
            return
        if run.awaited is Bid:
            commit = Commit(offer.id, self.final_priority(run.replies.values()))
            self._ask(run, commit, AtHead if offer.exclusive else None)
        elif run.awaited is Holds:
            # The extra round: whoever delivers a GBCAST, all survivors have its before list.
            self._ask(run, Release(offer.id), None)
        elif cbcasts.settled:
            reports: list[AtHead] = [run.replies[site] for site in up]
            decided = next((report.decided for report in reports if report.decided), None)
            accepted = any(report.current for report in reports)
            for site in up:
                cbcasts.push(site)
            self._ask(run, decided or Before(offer.id, self.before_list(), accepted), Holds)

    def _ask(self, run: Run, message: object, awaited: type | None) -> None:
        if awaited is None:
            del self._runs[run.offer.id]
        else:
            self._runs[run.offer.id], run.awaited, run.replies = run, awaited, {}
        self._tell(run.offer, message)

    def _tell(self, offer: Offer, message: object) -> None:
        for site in filter(self._process.is_up, offer.dests):
            self._links.send(site, message)
