"""What every termination protocol needs, and the cooperative one of two-phase commit."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable

from splitbrain.protocols.commit.messages import Elect, Move, Poll, Report
from splitbrain.protocols.commit.site import Part, Question, Site
from splitbrain.protocols.commit.tables import FINAL


class Termination(ABC):
    def __init__(self, site: Site) -> None:
        self.site, self.name, self.timeout = site, site.name, site.timeout

    @abstractmethod
    async def run(self, part: Part) -> None:
        """Work towards a decision. It is cancelled when the site decides, by whatever route."""

    def obey(self, part: Part, order: Elect | Move) -> None:  # noqa: B027
        """Carry out another site's order, if the protocol allows it in this state."""

    async def ask(self, part: Part, sites: Iterable[str], question: Question) -> dict[str, Report]:
        """The answers that came in time. One that holds a decision ends the termination."""
        reports: dict[str, Report] = {}

        async def ask_one(site: str) -> None:
            try:
                reports[site] = await (
                    self.site.answer(site, question)
                    if site == self.name
                    else self.site.node.request(site, question, self.timeout)
                )
            except TimeoutError:
                return
            if reports[site].state in FINAL:
                self.site.decide(part, reports[site].state)

        await asyncio.gather(*map(ask_one, sites))
        return reports


class Cooperative(Termination):
    """Ask everyone. If all who answer are uncertain, there is nothing to do but ask again."""

    async def run(self, part: Part) -> None:
        deciders = part.table.deciders
        while deciders != (self.name,):
            reports = await self.ask(part, part.txn.sites, Poll(part.txn))
            # A site that has answered has left the table, so it will not commit by itself.
            if all(site in reports for site in deciders):
                break
            await asyncio.sleep(self.timeout)
        self.site.decide(part, "a", part.txn.sites)
