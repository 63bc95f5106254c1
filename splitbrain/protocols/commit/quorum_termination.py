"""Termination that needs no failure detector: Skeen's quorums (7.2.3), and E3PC."""

import asyncio
from collections.abc import Iterable, Mapping

from splitbrain.protocols.commit.messages import NO_BALLOT, Ballot, Elect, Move, Poll, Report
from splitbrain.protocols.commit.site import Part
from splitbrain.protocols.commit.termination import Termination

# A higher site may be reachable and yet reach no quorum, so it is not waited for for ever.
_MOST_DEFERRALS = 2


class QuorumTermination(Termination):
    """Figure 7.4. Polling again and again is how partitions merge and sites rejoin."""

    async def run(self, part: Part) -> None:
        deferrals = 0
        while True:
            reports = await self.ask(part, part.txn.sites, Poll(part.txn))
            if deferrals < _MOST_DEFERRALS and not self.is_elected(part, reports):
                deferrals += 1
            else:
                deferrals = 0
                await self.attempt(part, reports)
            await asyncio.sleep(self.timeout * self.site.node.random.uniform(0.5, 1.5))

    def is_elected(self, part: Part, reports: Mapping[str, Report]) -> bool:
        return self.name == min(reports, key=part.txn.sites.index)

    async def attempt(self, part: Part, reports: Mapping[str, Report]) -> None:
        def holding(*states: str) -> list[str]:
            return [site for site, report in reports.items() if report.state in states]

        if holding("p") and self.is_quorum("p", holding("w", "p")):
            await self.form_quorum(part, holding("w", "p"), "p", NO_BALLOT)
        elif self.is_quorum("pa", holding("w", "pa")):
            await self.form_quorum(part, holding("w", "pa"), "pa", NO_BALLOT)

    async def form_quorum(self, part: Part, sites: list[str], state: str, ballot: Ballot) -> None:
        self.site.node.note("takes-over", txn=part.txn.number)
        reports = await self.ask(part, sites, Move(part.txn, state, ballot))
        moved = [
            site
            for site, report in reports.items()
            if (report.state, report.attempt) == (state, ballot)
        ]
        if self.is_quorum(state, moved):
            self.site.decide(part, "c" if state == "p" else "a", part.txn.sites)

    def is_quorum(self, state: str, sites: Iterable[str]) -> bool:
        quorums = self.site.quorums
        return quorums.weigh(sites) >= (quorums.commit if state == "p" else quorums.abort)

    def obey(self, part: Part, order: Elect | Move) -> None:
        # A site that has taken a side stays on it: it cannot know whether that quorum formed.
        if isinstance(order, Move) and part.state == "w":
            self.site.enter(part, order.state)


class DecentralizedQuorum(QuorumTermination):
    """There is no election, and every site acts as coordinator (7.2.3.2)."""

    def is_elected(self, part: Part, reports: Mapping[str, Report]) -> bool:
        return True


class Enhanced(QuorumTermination):
    """Attempts are numbered and the latest one wins, so a site may safely change sides."""

    async def attempt(self, part: Part, reports: Mapping[str, Report]) -> None:
        if not (self.is_quorum("p", reports) or self.is_quorum("pa", reports)):
            return
        ballot = (max(report.elected[0] for report in reports.values()) + 1, self.name)
        # Logged here first, so that this site cannot use the ballot again after a crash.
        if (await self.site.answer(self.name, Elect(part.txn, ballot))).elected != ballot:
            return
        answers = await self.ask(part, list(reports), Elect(part.txn, ballot))
        voters = {site: report for site, report in answers.items() if report.elected == ballot}
        if voters:
            _, committable = max((each.attempt, each.state == "p") for each in voters.values())
            state = "p" if committable else "pa"
            if self.is_quorum(state, voters):
                await self.form_quorum(part, list(voters), state, ballot)

    def obey(self, part: Part, order: Elect | Move) -> None:
        if isinstance(order, Move) and order.ballot >= part.elected:
            part.elected = part.attempt = order.ballot
            self.site.enter(part, order.state)
        elif order.ballot > part.elected:
            part.elected = order.ballot
            self.site.enter(part, part.state)
