"""Replica managers. Passive ones pass on new states, and active ones the requests themselves."""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from splitbrain import Node, message
from splitbrain.protocols.replicated.group import Group, Position
from splitbrain.protocols.transactions.handlers import HandlerAborts, perform
from splitbrain.protocols.transactions.steps import Step


@message
class Request:
    # A front end has one request under way at a time, and numbers them.
    front_end: str
    number: int
    step: Step


@message
class LocalRead:
    key: Any
    # What the front end has seen. An answer from before it would undo that.
    seen: Position


@message
class Response:
    succeeded: bool
    result: Any
    position: Position


@message
class TryAnother:
    pass


@message
class Update:
    """A request with its effect: the register's new value, and the response."""

    request: Request
    value: Any
    succeeded: bool
    result: Any


def execute(request: Request, value: Any) -> Update:
    handler, _, argument = request.step
    try:
        new, result = perform(handler, value, argument)
    except HandlerAborts:
        return Update(request, value, False, None)
    return Update(request, new, True, result)


class ReplicaManager(ABC):
    every_replica_responds: ClassVar[bool]

    def __init__(self, node: Node) -> None:
        self._node = node
        self.group = Group(node, self, prompt=self.every_replica_responds)
        self.registers: dict[Any, Any] = {}
        # Each front end's last request, so that a repeat is answered and not run again.
        self._last: dict[str, Update] = {}
        self._delivery = asyncio.Event()

    def start(self) -> None:
        self._node.on(Request, self.on_request)
        self._node.on(LocalRead, self.on_local_read)
        self.group.start()

    @abstractmethod
    def submit(self, request: Request) -> None:
        """At the leader: put a new request in the group's order."""

    @abstractmethod
    def effect_of(self, entry: Any) -> Update: ...

    async def on_request(self, sender: str, request: Request) -> Response | TryAnother:
        if not (self.group.leads or (self.every_replica_responds and self.group.is_member)):
            return TryAnother()
        if self.group.leads and self.is_new(request):
            self.submit(request)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._node.options["timeout"]):
                while not self._has_delivered(request):
                    await self._delivery.wait()
        last = self._last.get(request.front_end)
        if last is None or last.request != request:
            return TryAnother()
        return self._response(last.succeeded, last.result)

    def is_new(self, request: Request) -> bool:
        pending = (
            each.request if isinstance(each, Update) else each for each in self.group.pending
        )
        return not self._has_delivered(request) and request not in pending

    def _has_delivered(self, request: Request) -> bool:
        last = self._last.get(request.front_end)
        return last is not None and last.request.number >= request.number

    def on_local_read(self, sender: str, read: LocalRead) -> Response | TryAnother:
        if not self.has_seen(read.seen):
            return TryAnother()
        return self._response(True, self.registers.get(read.key))

    def has_seen(self, position: Position) -> bool:
        return self.group.catch_up(position)

    def _response(self, succeeded: bool, result: Any) -> Response:
        return Response(succeeded, result, (self.group.delivered, self.group.view.id))

    def deliver(self, entry: Any) -> None:
        update = self.effect_of(entry)
        self.registers[update.request.step[1]] = update.value
        self._last[update.request.front_end] = update
        self._delivery.set()
        self._delivery.clear()

    def snapshot(self) -> Any:
        return tuple(self.registers.items()), tuple(self._last.items())

    def restore(self, state: Any) -> None:
        self.registers, self._last = map(dict, state)


class Passive(ReplicaManager):
    """The primary executes each request, and the backups record what came of it."""

    every_replica_responds = False

    async def on_request(self, sender: str, request: Request) -> Response | TryAnother:
        handler, key, _ = request.step
        # A primary delivers before its backups do. But a new one may be behind its predecessor.
        if handler == "r" and self.group.leads and not self.group.pending:
            return self._response(True, self.registers.get(key))
        return await super().on_request(sender, request)

    def submit(self, request: Request) -> None:
        key = request.step[1]
        values = [each.value for each in self.group.pending if each.request.step[1] == key]
        self.group.multicast(execute(request, values[-1] if values else self.registers.get(key)))

    def effect_of(self, entry: Update) -> Update:
        return entry


class Active(ReplicaManager):
    """Every replica executes every request, in the one order that the group delivers."""

    every_replica_responds = True

    def submit(self, request: Request) -> None:
        self.group.multicast(request)

    def effect_of(self, entry: Request) -> Update:
        return execute(entry, self.registers.get(entry.step[1]))
