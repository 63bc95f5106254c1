"""The agent's hold on its node: the supervisor, and a Node program's line to the controller."""

import asyncio
import contextlib
import json
import os
import socket
import subprocess
from collections.abc import Callable, Coroutine
from typing import Any

from splitbrain.cluster.real.agent.frames import LIBRARY, LOG, Head
from splitbrain.cluster.real.agent.home import HOME, own_python
from splitbrain.cluster.real.agent.supervisor import MAX_PACKET

_RUN_MODULE = (
    "import runpy, sys; sys.path[: not sys.path[0]] = sys.argv[1:3]; del sys.argv[:3];"
    " runpy.run_module(sys.argv[0], run_name='__main__')"
)


class Keeper:
    def __init__(
        self,
        send: Callable[[Head, bytes], None],
        spawn: Callable[[Coroutine[Any, Any, Any]], None],
        on_death: Callable[[], None],
    ) -> None:
        self._send, self._spawn, self._on_death = send, spawn, on_death
        self._supervisor: socket.socket | None = None
        self._ordering = asyncio.Lock()
        self._answers: asyncio.Queue[str | None] = asyncio.Queue()
        self._line: socket.socket | None = None
        self._unsent = bytearray()
        self._line_ended = asyncio.Event()
        # What each new life of a Node program is told first.
        self._standing: Head = {}

    async def supervise(self, module: str, arguments: list[str]) -> None:
        self._supervisor, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._supervisor.setblocking(False)
        paths = (os.path.join(HOME, name) for name in (LIBRARY, "code"))
        # Nodes talk to each other, which a proxy would get in the way of.
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        with theirs, open(os.path.join(HOME, LOG), "ab") as log:
            self._process = subprocess.Popen(
                [*own_python(), "-c", _RUN_MODULE, *paths, module, *arguments],
                stdin=theirs.fileno(),
                stdout=log,
                stderr=log,
                env=environment,
                cwd=HOME,
                start_new_session=True,
            )
        self._spawn(self._hear_supervisor(self._supervisor))

    async def start(self, life: Any) -> None:
        await self.signal("kill")
        self._line, theirs = socket.socketpair()
        self._line.setblocking(False)
        self._line_ended, self._unsent = asyncio.Event(), bytearray()
        self._spawn(self._hear_node(self._line, self._line_ended))
        self.tell(self._standing, standing=False)
        with theirs:
            await self._order({"op": "start", "life": life}, [theirs.fileno()])

    async def signal(self, how: str) -> None:
        await self._order({"op": how}, [])
        if how == "kill":
            await self._last_words()
            self._on_death()

    def dismiss(self) -> None:
        """End the supervisor, so that no process of the run outlives it."""
        if self._supervisor is not None:
            self._supervisor.close()
            self._supervisor = None
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(5)

    async def skew(self, skew: Head | None) -> None:
        await self._order({"op": "clock", "skew": skew}, [])

    def tell(self, news: Head, standing: bool) -> None:
        if standing:
            self._standing |= news
        if self._line is not None:
            self._unsent += json.dumps(news).encode() + b"\n" if news else b""
            # It may just have died.
            with contextlib.suppress(OSError):
                self._write_unsent(self._line)

    async def _order(self, order: Head, fds: list[int]) -> None:
        async with self._ordering:
            if self._supervisor is None:
                return
            try:
                socket.send_fds(self._supervisor, [json.dumps(order).encode()], fds)
            except (BrokenPipeError, ConnectionResetError):
                return
            if error := await self._answers.get():
                raise OSError(error)

    async def _hear_supervisor(self, supervisor: socket.socket) -> None:
        try:
            while packet := await asyncio.get_running_loop().sock_recv(supervisor, MAX_PACKET):
                said = json.loads(packet)
                if "ended" in said:
                    await self._last_words()
                    self._on_death()
                    self._send({"op": "ended", "how": said["ended"]}, b"")
                else:
                    self._answers.put_nowait(said["error"])
        except ConnectionResetError:
            pass
        self._supervisor = None
        self._send({"op": "lost", "why": "the parent of its processes ended"}, b"")
        self._answers.put_nowait(None)

    async def _last_words(self) -> None:
        """What a node said before it died must reach the controller before its death does."""
        if self._line is not None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._line_ended.wait(), 1)

    async def _hear_node(self, line: socket.socket, ended: asyncio.Event) -> None:
        with line, contextlib.suppress(ConnectionResetError):
            while said := await asyncio.get_running_loop().sock_recv(line, 1 << 16):
                self._send({"op": "said"}, said)
        self._send({"op": "said"}, b"")
        ended.set()

    def _write_unsent(self, line: socket.socket) -> None:
        """Never wait, since a paused node reads nothing."""
        with contextlib.suppress(BlockingIOError):
            del self._unsent[: line.send(self._unsent)]
        if self._unsent:
            asyncio.get_running_loop().call_later(0.05, self.tell, {}, False)
