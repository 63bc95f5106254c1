"""Planted bugs. Each overrides one step of the correct protocol."""

from collections.abc import Callable

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.isis.cbcast import Cbcasts
from splitbrain.protocols.isis.messages import (
    BroadcastId,
    Cbcast,
    GroupState,
    GroupView,
    Post,
    Site,
)
from splitbrain.protocols.isis.ordered import Ordered
from splitbrain.protocols.isis.process import Parts
from splitbrain.protocols.isis.queue import Entry, PriorityQueue
from splitbrain.protocols.isis.service import Component
from splitbrain.protocols.isis.site_views import SiteViews


class NoTransit(Cbcasts):
    def belongs_in_packet(self, message: Cbcast, site: Site) -> bool:
        return site in message.view.members


class EarlyFlush(Cbcasts):
    def flush(self) -> Callable[[], bool]:
        return lambda: True


class JumpsQueue(PriorityQueue):
    def head(self, entries: list[Entry]) -> Entry | None:
        return super().head([each for each in entries if each.final or each.offer.exclusive])


class NoBeforeList(Ordered):
    def before_list(self) -> frozenset[BroadcastId]:
        return frozenset()


class NoQuorum(SiteViews):
    def has_quorum(self, survivors: int) -> bool:
        return True


class NoReplay(Component):
    def to_replay(
        self, state: GroupState, backlog: list[GroupView | Post]
    ) -> list[GroupView | Post]:
        return [each for each in super().to_replay(state, backlog) if isinstance(each, GroupView)]


class NoTakeover(Component):
    def successor(self, request: str, coordinator: Site) -> Site:
        return coordinator


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    return {
        "no-transit": Bug(
            system(Parts(cbcasts=NoTransit)),
            "A packet leaves out earlier messages for other groups.",
        ),
        "early-flush": Bug(
            system(Parts(cbcasts=EarlyFlush)), "Flush waits for no acknowledgement."
        ),
        "jumps-queue": Bug(
            system(Parts(queue=JumpsQueue)), "A deliverable ABCAST overtakes an undeliverable one."
        ),
        "no-before-list": Bug(
            system(Parts(ordered=NoBeforeList)), "GBCAST does not order itself against CBCASTs."
        ),
        "no-quorum": Bug(system(Parts(sites=NoQuorum)), "A minority of the sites may form a view."),
        "no-replay": Bug(
            system(Parts(component=NoReplay)),
            "A joiner drops what came while its state was on its way.",
        ),
        "no-takeover": Bug(
            system(Parts(component=NoTakeover)), "No cohort takes over from a failed coordinator."
        ),
    }
