"""What a client asks of a process: the primitives, used synchronously or not (3.5)."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from splitbrain.protocols.isis.messages import Outcome, Perform, Post, Seen, Site
from splitbrain.protocols.isis.service import ANSWER, REQUEST

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process

_SYNCHRONOUS = ("abcast", "gbcast", "drain")


class _Died(Exception):
    """The process was declared failed while an operation waited."""


class Operations:
    def __init__(self, process: Process) -> None:
        self._process, self._links = process, process.links
        # For each operation under way: to whom it was delivered here, and who has replied.
        self._dests: dict[str, tuple[Site, ...]] = {}
        self._replied: dict[str, set[Site]] = {}
        self._waiters: list[tuple[Callable[[], bool], asyncio.Event]] = []
        self._links.handlers[Seen] = self._on_seen
        self._links.on_ack = self.wake

    async def perform(self, asked: Perform) -> Outcome:
        if asked.group not in self._process.groups.views or not self._links.open:
            return Outcome(False)
        if asked.kind == "ready":
            return Outcome(self._process.service.is_idle(asked.group))
        self._replied[asked.name] = set()
        try:
            await self._carry_out(asked.group, Post(asked.name, asked.kind))
        except _Died:
            return Outcome(None)
        finally:
            del self._replied[asked.name]
            self._dests.pop(asked.name, None)
        return Outcome(True)

    def on_delivery(self, group: int, sender: Site, post: Post) -> None:
        if post.name in self._replied:
            self._dests[post.name] = self._process.groups.views[group].members
        if post.kind in _SYNCHRONOUS:
            self._links.send(sender, Seen(post.name))
        elif post.kind == ANSWER:
            self._on_seen(sender, Seen(str(post.data)))
        self.wake()

    def wake(self) -> None:
        for condition, woken in self._waiters:
            if not self._links.open or condition():
                woken.set()

    async def _carry_out(self, group: int, post: Post) -> None:
        process, replied = self._process, self._replied[post.name]
        if post.kind == "drain":
            await self._until(lambda: process.service.is_idle(group))
        if post.kind in _SYNCHRONOUS:
            process.broadcast_in_order(group, post, exclusive=post.kind != "abcast")
        else:
            process.cbcast(group, post)
        await self._until(lambda: post.name in self._dests)
        if post.kind in _SYNCHRONOUS:
            # A member's failure counts as its reply.
            awaited, views = set(self._dests[post.name]), process.groups.views
            await self._until(lambda: awaited.intersection(views[group].members) <= replied)
        elif post.kind == "flush":
            await self._until(process.cbcasts.flush())
        elif post.kind == REQUEST:
            await self._until(lambda: bool(replied))

    def _on_seen(self, site: Site, seen: Seen) -> None:
        if seen.name in self._replied:
            self._replied[seen.name].add(site)
            self.wake()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while self._links.open and not condition():
            waiter = (condition, asyncio.Event())
            self._waiters.append(waiter)
            await waiter[1].wait()
            self._waiters.remove(waiter)
        if not self._links.open:
            raise _Died
