"""Planted bugs. Each overrides one step of a correct protocol."""

from collections.abc import Callable, Iterable

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.commit.nonblocking import Central
from splitbrain.protocols.commit.quorum_termination import QuorumTermination
from splitbrain.protocols.commit.site import Part, Site
from splitbrain.protocols.commit.tables import COMMITTABLE, Row
from splitbrain.protocols.commit.termination import Cooperative


class UnloggedVote(Site):
    def once_logged(self, row: Row, go_on: Callable[[], None]) -> None:
        if row.state == "q":
            go_on()
        else:
            super().once_logged(row, go_on)


class ImpatientSlave(Cooperative):
    async def run(self, part: Part) -> None:
        self.site.decide(part, "a")


class IndependentRecovery(Central):
    async def recover(self, part: Part) -> None:
        self.site.decide(part, "c" if part.state in COMMITTABLE else "a")


class AbortWithoutQuorum(QuorumTermination):
    def is_quorum(self, state: str, sites: Iterable[str]) -> bool:
        return state == "pa" or super().is_quorum(state, sites)


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    return {
        "unlogged-vote": Bug(system(UnloggedVote), "A site votes yes before its log is synced."),
        "impatient-slave": Bug(
            system(termination=ImpatientSlave),
            "A site that has voted yes aborts when it times out.",
            options={"protocol": "2pc"},
        ),
        "independent-recovery": Bug(
            system(termination=IndependentRecovery),
            "A restarted site decides from its own log alone.",
            options={"protocol": "3pc"},
        ),
        "abort-without-quorum": Bug(
            system(termination=AbortWithoutQuorum),
            "Only a commit needs a quorum, as if aborting were always safe.",
            options={"protocol": "quorum"},
        ),
    }
