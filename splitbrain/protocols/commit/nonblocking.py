"""Termination and recovery where silence means a crash (5.4, 5.5 and chapter 6)."""

import asyncio
import contextlib
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from itertools import count

from splitbrain.protocols.commit import last_group
from splitbrain.protocols.commit.messages import Elect, Move, Poll, Report, Round
from splitbrain.protocols.commit.site import Part, Question, Site
from splitbrain.protocols.commit.tables import COMMITTABLE, FINAL
from splitbrain.protocols.commit.termination import Termination


class Nonblocking(Termination):
    """Only sites that have been up since they voted take part. The others wait to be told."""

    async def run(self, part: Part) -> None:
        if part.recovered or self.name not in part.table.deciders:
            await self.recover(part)
        else:
            await self.settle(part)

    @abstractmethod
    async def settle(self, part: Part) -> None: ...

    async def recover(self, part: Part) -> None:
        while True:
            reports = await self.ask(part, part.table.deciders, Poll(part.txn))
            failed = reports and all(report.recovered for report in reports.values())
            if failed and (state := self.after_total_failure(part, reports)):
                self.site.node.note("total-failure", txn=part.txn.number, back=sorted(reports))
                return self.site.decide(part, state, part.txn.sites)
            await asyncio.sleep(self.timeout)

    def after_total_failure(self, part: Part, recovered: Mapping[str, Report]) -> str | None:
        return last_group.outcome(recovered, part.table.deciders)

    async def ask_operational(
        self, part: Part, sites: Iterable[str], question: Question
    ) -> dict[str, Report]:
        """A site that is silent, or has restarted, leaves the alive set."""
        asked = list(sites)
        reports = await self.ask(part, asked, question)
        up = {site: report for site, report in reports.items() if not report.recovered}
        if len(up) < len(asked):
            part.alive = tuple(site for site in part.alive if site in up or site not in asked)
            self.site.enter(part, part.state)
            await self.site.node.disk.sync()
        return up


class Central(Nonblocking):
    """The highest site that is up moves the others to its own state, then decides (5.4.1)."""

    async def settle(self, part: Part) -> None:
        while part.alive[0] != self.name:
            if await self._someone_above_is_up(part):
                await asyncio.sleep(self.timeout)
        self.site.node.note("takes-over", txn=part.txn.number)
        state = await self.lead(part)
        slaves = part.txn.sites[len(part.table.deciders) :]
        self.site.decide(part, state, (*part.alive, *slaves))

    async def _someone_above_is_up(self, part: Part) -> bool:
        """Try the coordinator, then each site upwards from this one (5.4.3)."""
        coordinator, *between = part.alive[: part.alive.index(self.name)]
        for site in (coordinator, *reversed(between)):
            if await self.ask_operational(part, [site], Poll(part.txn)):
                return True
        return False

    async def lead(self, part: Part) -> str:
        committable = part.state in COMMITTABLE
        await self.ask_operational(part, part.alive, Move(part.txn, "p" if committable else "w"))
        return "c" if committable else "a"

    def obey(self, part: Part, order: Elect | Move) -> None:
        if isinstance(order, Move) and not part.recovered and part.state != order.state:
            self.site.enter(part, order.state)


class Progressive(Central):
    """It polls first, and commits if any site is committable (5.4.2)."""

    async def lead(self, part: Part) -> str:
        reports = await self.ask_operational(part, part.alive, Poll(part.txn))
        if not any(report.state in COMMITTABLE for report in reports.values()):
            return "a"
        await self.ask_operational(part, part.alive, Move(part.txn, "p"))
        return "c"


class Decentralized(Nonblocking):
    """Rounds in which everyone tells everyone whether it is committable (5.5)."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        # For each transaction, who said what in each round, and an event for each arrival.
        self._rounds: dict[int, tuple[dict[int, dict[str, bool]], asyncio.Event]] = {}
        site.node.on(Round, self.on_round)

    def on_round(self, sender: str, said: Round) -> None:
        part = self.site.part(said.txn)
        self.site.terminate(part)
        if part.state in FINAL:
            self.site.tell_decision(part, (sender,))
        elif not part.recovered:
            rounds, arrival = self._rounds.setdefault(said.txn.number, ({}, asyncio.Event()))
            rounds.setdefault(said.number, {})[sender] = said.committable
            arrival.set()

    async def settle(self, part: Part) -> None:
        previous: dict[str, bool] = {}
        try:
            for number in count(1):
                heard = await self._exchange(part, number)
                if all(heard.values()):
                    return self.site.decide(part, "c")
                if any(heard.values()):
                    if part.state not in COMMITTABLE:
                        self.site.enter(part, "p")
                elif self.may_abort(heard, previous):
                    return self.site.decide(part, "a")
                previous = heard
        finally:
            self._rounds.pop(part.txn.number, None)

    def may_abort(self, heard: Mapping[str, bool], previous: Mapping[str, bool]) -> bool:
        """A site that failed in this round may have made another committable as it went."""
        return heard == previous

    async def _exchange(self, part: Part, number: int) -> dict[str, bool]:
        rounds, arrival = self._rounds.setdefault(part.txn.number, ({}, asyncio.Event()))
        heard = rounds.setdefault(number, {})
        heard[self.name] = part.state in COMMITTABLE
        await self.site.node.disk.sync()
        at = part.alive.index(self.name)
        for site in (*part.alive[at + 1 :], *part.alive[:at]):
            self.site.node.send(site, Round(part.txn, number, heard[self.name]))
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.timeout):
                    while not all(site in heard for site in part.alive):
                        arrival.clear()
                        await arrival.wait()
            late = [site for site in part.alive if site not in heard]
            if not late:
                break
            # A late site may only be waiting out a timeout of its own in the round before.
            for site in await self.ask_operational(part, late, Poll(part.txn)):
                if site not in heard:
                    self._repeat(part, site, rounds, number)
        said = {site: heard[site] for site in part.alive}
        letters = "".join("-NC"[1 + said.get(site, -1)] for site in part.table.deciders)
        self.site.node.note("round", txn=part.txn.number, number=number, heard=letters)
        return said

    def _repeat(
        self, part: Part, site: str, rounds: Mapping[int, Mapping[str, bool]], number: int
    ) -> None:
        """The thesis loses no message, but a partition does. It may be a round behind."""
        for each in range(max(1, number - 1), number + 1):
            self.site.node.send(site, Round(part.txn, each, rounds[each][self.name]))
