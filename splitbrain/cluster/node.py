"""The Node API: all that a program sees of the cluster it runs on."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from random import Random
from types import CoroutineType
from typing import Any, NamedTuple, TypeVar

from splitbrain.cluster import codec
from splitbrain.cluster.assertions import CARRIER, shown
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.disk import Disk
from splitbrain.options import Options

M = TypeVar("M")
T = TypeVar("T")

HEALTHY = Impairment()


class Envelope(NamedTuple):
    """A received message. Pass it to `Node.reply` to answer a request."""

    sender: str
    message: Any
    # Positive on a request, its negative on the reply, zero on a plain message.
    ticket: int


class Node(ABC):
    """One life of one process. Messages may be lost, and sending never blocks or fails."""

    disk: Disk

    def __init__(
        self,
        name: str,
        nodes: tuple[str, ...],
        options: Options,
        random: Random,
        incarnation: int,
        loop: asyncio.AbstractEventLoop,
    ) -> None:
        self.name = name
        self.nodes = nodes
        self.peers = tuple(other for other in nodes if other != name)
        self.options = options
        self.random = random
        # How often this node was started before. It tells a lost disk from a first boot.
        self.incarnation = incarnation
        self._loop = loop
        self._handlers: dict[type, Callable[[str, Any], object]] = {}
        self._inbox: deque[Envelope] = deque()
        self._receivers: deque[asyncio.Future[Envelope]] = deque()
        self._requests: dict[int, asyncio.Future[Any]] = {}
        # A reply meant for an earlier life must not match a request of this one.
        self._last_ticket = incarnation << 32
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._impairment = HEALTHY
        self._skewed_at = 0.0
        self._last_asked: str | None = None
        self._asserted: set[tuple[str, bool]] = set()

    def send(self, to: str, message: object) -> None:
        self._transmit(to, message, 0)

    async def request(self, to: str, message: object, timeout: float) -> Any:
        """Send once and return the reply, or raise `TimeoutError`."""
        ticket = self._last_ticket = self._last_ticket + 1
        self._last_asked = to
        reply = self._requests[ticket] = self._loop.create_future()
        timer = self._loop.call_later(timeout, _time_out, reply)
        try:
            self._transmit(to, message, ticket)
            return await reply
        finally:
            timer.cancel()
            del self._requests[ticket]

    async def receive(self, timeout: float | None = None) -> Envelope:
        """Return the next message that no handler takes, or raise `TimeoutError`."""
        if self._inbox:
            return self._inbox.popleft()
        arrival: asyncio.Future[Envelope] = self._loop.create_future()
        self._receivers.append(arrival)
        timer = None if timeout is None else self._loop.call_later(timeout, _time_out, arrival)
        try:
            return await arrival
        except BaseException:
            if arrival in self._receivers:
                self._receivers.remove(arrival)
            elif not arrival.cancelled() and arrival.exception() is None:
                self._inbox.appendleft(arrival.result())
            raise
        finally:
            if timer is not None:
                timer.cancel()

    def reply(self, request: Envelope, message: object) -> None:
        self._transmit(request.sender, message, -request.ticket)

    def on(self, kind: type[M], handler: Callable[[str, M], object]) -> None:
        """Call `handler(sender, message)` for each message of a class, in a task if it is async.

        What it returns, unless that is None, is the reply to a request.
        """
        self._handlers[kind] = handler
        early = [each for each in self._inbox if type(each.message) is kind]
        if early:
            self._inbox = deque(each for each in self._inbox if type(each.message) is not kind)
            for envelope in early:
                self._loop.call_soon(self._deliver, *envelope)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a background task. An exception that leaves it crashes the node at once."""
        task = self._loop.create_task(work)
        self._tasks[task] = None
        task.add_done_callback(self._reap)
        return task

    def time(self) -> float:
        """The wall clock, in seconds since 1970. The clock nemesis makes it lie."""
        now, skew = self._true_time(), self._impairment.skew
        return now if skew is None else now + skew._error(self.monotonic() - self._skewed_at)

    def monotonic(self) -> float:
        """Seconds on a clock that no fault moves. Do not compare it across nodes or lives."""
        return self._loop.time()

    def always(self, holds: object, claim: str, /, **details: Any) -> None:
        """Assert something about this node. If it is false the run is invalid, and goes on."""
        if not holds and (claim, False) not in self._asserted:
            self._asserted.add((claim, False))
            self._assert(broken=claim, details={k: shown(v) for k, v in details.items()})

    def agree(self, claim: str, key: Hashable, value: object, /) -> None:
        """Assert that every node, in every life, gives this claim and key the same value.

        The key and the value are messages or plain data.
        """
        self._assert(agree=claim, pair=codec.encode((key, value)).decode())

    def sometimes(self, happens: object, claim: str, /) -> None:
        """Name something that a thorough test should bring about. A hunt lists those it did not."""
        if happens and (claim, True) not in self._asserted:
            self._asserted.add((claim, True))
            self._assert(happened=claim)

    def _assert(self, **carried: Any) -> None:
        self.note(CARRIER, **carried)

    @abstractmethod
    def log(self, text: str) -> None:
        """Add a line to this node's log."""

    @abstractmethod
    def note(self, kind: str, /, **fields: Any) -> None:
        """Record an event for reports, checkers and aimed faults. Fields are JSON values."""

    @abstractmethod
    def _transmit(self, to: str, message: object, ticket: int) -> None: ...

    @abstractmethod
    def _true_time(self) -> float: ...

    @abstractmethod
    def _crash(self, error: BaseException) -> None:
        """End this life because the program raised an exception."""

    def _impair(self, impairment: Impairment) -> None:
        if impairment.skew != self._impairment.skew:
            self._skewed_at = self.monotonic()
        self._impairment = impairment

    def _deliver(self, sender: str, message: object, ticket: int) -> None:
        if ticket < 0:
            reply = self._requests.get(-ticket)
            if reply is not None and not reply.done():
                reply.set_result(message)
        elif (handler := self._handlers.get(type(message))) is not None:
            answer = handler(sender, message)
            if type(answer) is CoroutineType:
                self._tasks[self._loop.create_task(self._answer(sender, answer, ticket))] = None
            elif ticket and answer is not None:
                self._transmit(sender, answer, -ticket)
        else:
            envelope = _new_tuple(Envelope, (sender, message, ticket))
            while self._receivers:
                arrival = self._receivers.popleft()
                if not arrival.done():
                    arrival.set_result(envelope)
                    return
            self._inbox.append(envelope)

    async def _answer(self, sender: str, handling: Awaitable[object], ticket: int) -> None:
        task = asyncio.current_task(self._loop)
        try:
            if (answer := await handling) is not None and ticket:
                self._transmit(sender, answer, -ticket)
        except Exception as error:
            self._crash(error)
        finally:
            self._tasks.pop(task, None)  # type: ignore[arg-type]

    def _reap(self, task: asyncio.Task[Any]) -> None:
        del self._tasks[task]
        if not task.cancelled() and (error := task.exception()) is not None:
            self._crash(error)


# Skips the Python-level constructor of a named tuple, on the path of every message.
_new_tuple = tuple.__new__


def _time_out(future: asyncio.Future[Any]) -> None:
    if not future.done():
        future.set_exception(TimeoutError())


def take_last_asked(client: Node) -> str | None:
    """The node that a request last went to, since the last call."""
    asked, client._last_asked = client._last_asked, None
    return asked
