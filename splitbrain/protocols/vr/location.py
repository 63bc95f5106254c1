"""Which cohorts make up each group, and a cache of each group's primary (4.2.3)."""

import asyncio
import contextlib
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from splitbrain import Node, Options
from splitbrain.protocols.vr.messages import AskConfiguration, PrimaryIs, WhoIsPrimary
from splitbrain.protocols.vr.records import COORDINATOR


def configurations(options: Options, nodes: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Each group starts two nodes further round, so groups overlap and their primaries differ."""
    groups = [COORDINATOR, *(f"data{number + 1}" for number in range(options["groups"]))]
    return {
        group: tuple(nodes[(2 * number + at) % len(nodes)] for at in range(options["cohorts"]))
        for number, group in enumerate(groups)
    }


def group_of(key: Any, groups: int) -> str:
    number = key if isinstance(key, int) else zlib.crc32(repr(key).encode())
    return f"data{number % groups + 1}"


class _Poll(NamedTuple):
    answers: dict[str, PrimaryIs]
    ended: asyncio.Event
    give_up: asyncio.TimerHandle


class Locator:
    """Configurations never change, so every node can act as the location server."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._timeout: float = node.options["timeout"]
        self._configurations: dict[str, tuple[str, ...]] = {}
        self._cache: dict[str, PrimaryIs] = {}
        self._polls: dict[str, _Poll] = {}
        node.on(PrimaryIs, self._on_answer)

    async def find(self, group: str) -> PrimaryIs | None:
        """The group's primary as last heard of, or None if no cohort knows of one now."""
        if group not in self._cache:
            with contextlib.suppress(TimeoutError):
                await self._poll(group)
        return self._cache.get(group)

    async def ask(self, group: str, message: object, at: PrimaryIs | None = None) -> Any:
        """The primary's reply. None means that none came, or that the cache was out of date."""
        at = at or self._cache.get(group) or await self.find(group)
        if at is None or at.primary is None:
            return None
        try:
            reply = await self._node.request(at.primary, message, self._timeout)
        except TimeoutError:
            reply = None
        if reply is not None and type(reply) is not PrimaryIs:
            return reply
        if self._cache.get(group) == at:
            del self._cache[group]
        if reply is not None and reply.primary is not None and reply.viewid > at.viewid:
            self._cache.setdefault(group, reply)
        return None

    def forget(self) -> None:
        self._cache.clear()

    def tell(self, group: str, message: object) -> None:
        """Send once, if we know where to. Queries make up for what is lost."""
        if (at := self._cache.get(group)) is not None and at.primary is not None:
            self._node.send(at.primary, message)

    async def _poll(self, group: str) -> None:
        if group not in self._configurations:
            server = self._node.random.choice(self._node.nodes)
            asked = AskConfiguration(group)
            answer = await self._node.request(server, asked, self._timeout / 2)
            self._configurations[group] = answer.cohorts
        if group not in self._polls:
            give_up = asyncio.get_running_loop().call_later(
                self._timeout / 2, self._end_poll, group
            )
            self._polls[group] = _Poll({}, asyncio.Event(), give_up)
            for member in self._configurations[group]:
                self._node.send(member, WhoIsPrimary(group))
        await self._polls[group].ended.wait()

    def _on_answer(self, sender: str, answer: PrimaryIs) -> None:
        if answer.primary is not None and (poll := self._polls.get(answer.group)):
            poll.answers[sender] = answer
            if len(poll.answers) > len(self._configurations[answer.group]) // 2:
                self._end_poll(answer.group)

    def _end_poll(self, group: str) -> None:
        """All in one step: a poll that had ended but was still listed would let callers spin."""
        poll = self._polls.pop(group)
        poll.give_up.cancel()
        poll.ended.set()
        if poll.answers:
            self._cache[group] = max(poll.answers.values(), key=lambda answer: answer.viewid)
