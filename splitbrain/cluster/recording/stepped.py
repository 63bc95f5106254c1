"""A node whose program moves only when it is given an input, so that its inputs fix all it does.

Both clocks stand still during a step. The same code runs on a real node and in a replay.
"""

import asyncio
import json
from abc import abstractmethod
from asyncio import events
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from heapq import heappop
from typing import Any
from zlib import crc32

from splitbrain.cluster import codec
from splitbrain.cluster.base import Main
from splitbrain.cluster.condition import Impairment, Skew
from splitbrain.cluster.disk import Disk
from splitbrain.cluster.node import Node
from splitbrain.cluster.sim.loop import SimLoop, Stalled
from splitbrain.options import Options
from splitbrain.streams import stream

# A program that polls with `sleep(0)` must still hear the network, so a step ends after this many.
_CALLBACKS_IN_A_STEP = 1000


class SteppedDisk(Disk):
    def __init__(self, node: "SteppedNode") -> None:
        super().__init__()
        self._node = node

    def _persist(self) -> None:
        node = self._node
        node._moment("before-sync", self._syncing[0].name)
        for write in self._syncing:
            node.digest = crc32(write.data(), crc32(write.name.encode(), node.digest))
        self._write_out()

    @abstractmethod
    def _write_out(self) -> None:
        """Start to store `_syncing`. The input "synced" ends it."""


class SteppedNode(Node):
    _loop: SimLoop

    def __init__(
        self,
        name: str,
        nodes: tuple[str, ...],
        options: Options,
        seed: object,
        incarnation: int,
        loop: SimLoop,
        program: Main | Callable[[Node], Any],
    ) -> None:
        """`program` is a node's `main`, or on a client's endpoint what makes a client."""
        random = stream(seed, "node", name, incarnation)
        super().__init__(name, nodes, options, random, incarnation, loop)
        # A running checksum of all that the program has sent, noted, synced and returned.
        self.digest = 0
        # How many moments the program has passed, at each of which a fault may have held it.
        self.moments = 0
        self._program, self._scheduler, self._wall = program, loop._scheduler, 0.0
        self._clients: dict[int, Any] = {}
        self._calls: dict[int, asyncio.Task[Any]] = {}

    def note(self, kind: str, /, **fields: Any) -> None:
        text = json.dumps(["note", kind, fields]).encode()
        self.digest = crc32(text, self.digest)
        self._noted(kind, text)
        self._moment("note", kind)

    def step(self, monotonic: int, wall: int, kind: str, details: Sequence[Any]) -> None:
        """Act on one input at these times, in nanoseconds, and run all that it sets off."""
        scheduler, ready = self._scheduler, self._scheduler.ready
        scheduler.now, self._wall = monotonic / 1e9, wall / 1e9
        scheduler.steps += 1
        outer = events._get_running_loop()
        events._set_running_loop(self._loop)
        try:
            callback, args, context = _INPUTS[kind], (self, *details), None
            for _ in range(_CALLBACKS_IN_A_STEP):
                try:
                    if context is not None and callback is not None:
                        context.run(callback, *args)
                    elif callback is not None:
                        callback(*args)
                except Stalled:
                    raise
                except (Exception, SystemExit) as error:
                    self._crash(error)
                if not ready:
                    return
                _, _, _, callback, args, context = handle = ready.popleft()
            ready.appendleft(handle)
        finally:
            events._set_running_loop(outer)

    def _true_time(self) -> float:
        return self._wall

    def _transmit(self, to: str, message: object, ticket: int) -> None:
        name = type(message).__name__
        self._moment("before-send", name)
        frame = codec.encode([ticket, message])
        self.digest = crc32(frame, crc32(to.encode(), self.digest))
        if to == self.name:
            self._loop.call_soon(self._take_message, to, codec.decode(frame))
        else:
            self._send(to, frame, name)
        self._moment("after-send", name)

    def _digest_crash(self, error: BaseException) -> None:
        self.digest = crc32(type(error).__name__.encode(), self.digest)

    @abstractmethod
    def _send(self, to: str, frame: bytes, name: str) -> None: ...

    @abstractmethod
    def _noted(self, kind: str, text: bytes) -> None: ...

    @abstractmethod
    def _moment(self, moment: str, name: str) -> None:
        """Count it. If the node was held there, move its clocks on."""

    @abstractmethod
    def _returned(self, call: int, task: asyncio.Task[Any]) -> None:
        """A call of a client has ended."""

    def _take_message(self, sender: str, frame: Sequence[Any]) -> None:
        self._deliver(sender, frame[1], frame[0])

    def _take_timers(self) -> None:
        timers, now = self._scheduler.timers, self._scheduler.now
        while timers and timers[0][0] <= now:
            self._scheduler.ready.append(heappop(timers))

    def _take_start(self) -> None:
        self.spawn(self._program(self))
        self._loop.call_later(1.0, self._look_for_unclaimed_errors)

    def _take_synced(self) -> None:
        self.disk._end_sync()

    def _take_skew(self, skew: Mapping[str, float] | None) -> None:
        self._impair(Impairment(skew=Skew(**skew) if skew else None))

    def _take_call(self, call: int, client: int, method: str, args: Sequence[Any]) -> None:
        async def perform() -> Any:
            if client not in self._clients:
                self._clients[client] = self._program(self)
            target = self._clients.pop(client) if method == "close" else self._clients[client]
            return await getattr(target, method)(*args)

        self._calls[call] = task = self._loop.create_task(perform())
        task.add_done_callback(partial(self._end_call, call))

    def _take_cancel(self, call: int) -> None:
        if call in self._calls:
            self._calls[call].cancel()

    def _end_call(self, call: int, task: asyncio.Task[Any]) -> None:
        del self._calls[call]
        self.digest = crc32(b"%d %b" % (call, outcome_of(task)), self.digest)
        self._returned(call, task)

    def _look_for_unclaimed_errors(self) -> None:
        if (error := self._loop.unclaimed_error()) is not None:
            self._crash(error)
        self._loop.call_later(1.0, self._look_for_unclaimed_errors)


def outcome_of(task: asyncio.Task[Any]) -> bytes:
    """An exception counts by its class, since Python's own texts change with its version."""
    if task.cancelled():
        return b"a cancellation"
    if (error := task.exception()) is not None:
        return type(error).__name__.encode()
    try:
        return codec.encode(task.result())
    except codec.CodecError:
        return type(task.result()).__name__.encode()


_INPUTS: dict[str, Callable[..., None]] = {
    "message": SteppedNode._take_message,
    "timers": SteppedNode._take_timers,
    "start": SteppedNode._take_start,
    "synced": SteppedNode._take_synced,
    "skew": SteppedNode._take_skew,
    "call": SteppedNode._take_call,
    "cancel": SteppedNode._take_cancel,
}
