"""A stepped node in real time. The outer loop does the I/O, and each input goes on the tape."""

import asyncio
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextvars import Context
from heapq import heappop
from typing import Any

from splitbrain.cluster import codec
from splitbrain.cluster.real.transport import Wire
from splitbrain.cluster.recording.stepped import SteppedNode
from splitbrain.cluster.recording.tape import MAX_BYTES, Tape
from splitbrain.cluster.sim.loop import Handle, Scheduler, SimLoop
from splitbrain.options import Options

_OUTSIDE = "it used a thread, a socket or a process of its own"
_WAITING_CALLS = (
    "run_in_executor getaddrinfo getnameinfo create_connection create_server start_tls"
    " create_unix_connection create_unix_server create_datagram_endpoint connect_read_pipe"
    " connect_write_pipe subprocess_exec subprocess_shell sock_recv sock_recv_into sock_recvfrom"
    " sock_sendall sock_sendto sock_connect sock_accept"
)
_PLAIN_CALLS = "add_reader remove_reader add_writer remove_writer add_signal_handler"


class _LiveLoop(SimLoop):
    """What the Node API does not offer still works, on the outer loop, and ends the recording."""

    node: "LiveNode"

    def call_soon(self, callback: Any, *args: Any, context: Context | None = None) -> Any:
        handle = Handle((0.0, 0, self, callback, args, context))
        self._enqueue(handle)
        if not self.node.is_stepping:
            self.node.went_outside()
        return handle

    def call_soon_threadsafe(self, callback: Any, *args: Any, context: Any = None) -> Any:
        return self.node.outer.call_soon_threadsafe(self.call_soon, callback, *args)


def _on_the_outer_loop(name: str, *, waits: bool) -> Callable[..., Any]:
    def call(loop: _LiveLoop, *args: Any, **settings: Any) -> Any:
        loop.node.went_outside()
        result = getattr(loop.node.outer, name)(*args, **settings)
        if not waits:
            return result
        outside = asyncio.ensure_future(result, loop=loop.node.outer)
        inside: asyncio.Future[Any] = loop.create_future()
        outside.add_done_callback(lambda _: _pass_on(outside, inside))
        inside.add_done_callback(lambda _: outside.cancel())
        return inside

    return call


for _name in (*_WAITING_CALLS.split(), *_PLAIN_CALLS.split()):
    setattr(_LiveLoop, _name, _on_the_outer_loop(_name, waits=_name not in _PLAIN_CALLS.split()))


def _pass_on(done: asyncio.Future[Any], waiting: asyncio.Future[Any]) -> None:
    if done.cancelled():
        waiting.cancel()
    elif (error := done.exception()) is not None and not waiting.done():
        waiting.set_exception(error)
    elif not waiting.done():
        waiting.set_result(done.result())


class LiveNode(SteppedNode):
    def __init__(
        self,
        name: str,
        places: Mapping[str, tuple[str, int]],
        token: str,
        options: Options,
        seed: object,
        incarnation: int,
        program: Callable[..., Any],
        tape: Tape,
    ) -> None:
        loop = _LiveLoop(Scheduler(), name, self._crash)
        super().__init__(name, tuple(places), options, seed, incarnation, loop, program)
        loop.node, self.outer, self.is_stepping = self, asyncio.get_running_loop(), False
        self.wire = Wire(name, places, token, self._arrived, self.log)
        self._tape, self._alarm_at = tape, math.inf
        self._alarm: asyncio.TimerHandle | None = None

    def record(self, rest: bytes) -> tuple[int, int]:
        """Put a line on the tape, and return its times."""
        monotonic, wall = time.monotonic_ns(), time.time_ns()
        self._tape.add(monotonic, wall, self.digest, rest)
        return monotonic, wall

    def take(self, kind: str, *details: Any) -> None:
        try:
            rest = codec.encode([kind, *details])[1:-1]
        except codec.CodecError:
            self._cut("it was given what is not plain data")
            rest = b""
        self._act(rest, kind, details)

    def went_outside(self) -> None:
        self._cut(_OUTSIDE)
        self._set_alarm(0.0)

    def _cut(self, why: str) -> None:
        self._tape.cut(time.monotonic_ns(), time.time_ns(), self.digest, why)

    def _arrived(self, sender: str, frame: Sequence[Any], line: bytes) -> None:
        self._act(b'"message","%b",%b' % (sender.encode(), line), "message", (sender, frame))

    def _act(self, rest: bytes, kind: str, details: Sequence[Any]) -> None:
        monotonic, wall = self.record(rest)
        self.is_stepping = True
        try:
            self.step(monotonic, wall, kind, details)
        finally:
            self.is_stepping = False
        self._set_alarm(self._next_due())

    def _next_due(self) -> float:
        timers = self._scheduler.timers
        while timers and timers[0][3] is None:
            heappop(timers)
        return 0.0 if self._scheduler.ready else timers[0][0] if timers else math.inf

    def _set_alarm(self, due: float) -> None:
        if due < self._alarm_at:
            if self._alarm is not None:
                self._alarm.cancel()
            self._alarm_at, self._alarm = due, self.outer.call_at(due, self._wake)

    def _wake(self) -> None:
        self._alarm_at, self._alarm = math.inf, None
        if (due := self._next_due()) <= time.monotonic():
            self._act(b'"timers"', "timers", ())
        else:
            self._set_alarm(due)

    def _send(self, to: str, frame: bytes, name: str) -> None:
        self.wire.send(to, frame + b"\n")

    def _returned(self, call: int, task: asyncio.Task[Any]) -> None:
        """Only a client's endpoint takes calls."""


class ClientNode(LiveNode):
    """An endpoint on the controller. Its clients run on its own loop, by way of `call`."""

    def __init__(
        self,
        name: str,
        places: Mapping[str, tuple[str, int]],
        token: str,
        options: Options,
        seed: object,
        on_error: Callable[[BaseException], object],
    ) -> None:
        """`on_error` hears what a handler or task raised. It is no finding, so it ends the run."""
        self.written = bytearray()
        tape = Tape(self.written.extend, MAX_BYTES // 4)
        super().__init__(name, places, token, options, seed, 0, lambda node: node, tape)
        self._on_error, self._numbers, self._is_closed = on_error, itertools.count(), False
        self._callers: dict[int, asyncio.Future[Any]] = {}
        self.record(b'"life",0,{"d":[]}')

    def new_client(self, make: Callable[..., Any]) -> int:
        """Its number. It is made at its first call."""
        self._program = make
        return next(self._numbers)

    async def call(self, client: int, method: str, *args: Any) -> Any:
        number = next(self._numbers)
        answer = self._callers[number] = self.outer.create_future()
        # Not at once: a step must not run inside a task of the outer loop.
        self.outer.call_soon(self.take, "call", number, client, method, list(args))
        try:
            return await answer
        except asyncio.CancelledError:
            self.outer.call_soon(self.take, "cancel", number)
            raise

    def close(self) -> None:
        if not self._is_closed:
            self.record(b'"end"')
            self._is_closed, self._tape = True, Tape(len, room=-1)
            self.wire.close()
            with contextlib.suppress(RuntimeError):  # the outer loop has closed
                self._loop.bury()

    def log(self, text: str) -> None:
        """A client has no log."""

    def _act(self, rest: bytes, kind: str, details: Sequence[Any]) -> None:
        if not self._is_closed:
            super()._act(rest, kind, details)

    def _noted(self, kind: str, text: bytes) -> None:
        """A client's part is in the history."""

    def _moment(self, moment: str, name: str) -> None:
        """No fault waits for a client."""

    def _returned(self, call: int, task: asyncio.Task[Any]) -> None:
        _pass_on(task, self._callers.pop(call))

    def _crash(self, error: BaseException) -> None:
        if not self._is_closed:
            self._digest_crash(error)
            self.record(b'"end"')
            self._tape = Tape(len, room=-1)
            self._on_error(error)
