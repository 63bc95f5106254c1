"""The agent's main loop. It runs as root in the run's directory, on its standard streams."""

import asyncio
import contextlib
import inspect
import os
import platform
import shutil
import signal
import socket
import stat
import time
from collections.abc import Callable, Coroutine
from typing import Any

from splitbrain.cluster.real.agent import chores, rules, tunnel
from splitbrain.cluster.real.agent.data import Data
from splitbrain.cluster.real.agent.frames import (
    GREETING,
    PID,
    SCRATCH,
    SOCKET,
    Head,
    Ledger,
    Unpacker,
    pack,
)
from splitbrain.cluster.real.agent.home import HOME
from splitbrain.cluster.real.agent.keeper import Keeper
from splitbrain.cluster.real.agent.launching import account_of
from splitbrain.cluster.real.agent.packets import Packets
from splitbrain.cluster.real.agent.ports import Ports


class Agent:
    """It waits `patience` seconds for a silent controller. With none, it ends with its stream."""

    def __init__(self, table: str, patience: float) -> None:
        self._table, self._patience = table, patience
        self._ledger, self._heard = Ledger(), time.monotonic()
        self._out: asyncio.WriteTransport | None = None
        self._tasks: set[asyncio.Task[Any]] = set()
        self._ports = Ports(self._send, self._spawn)
        self._keeper = Keeper(self._send, self._spawn, self._ports.suspect_all)
        self._over, self._staying, self._has_rules = asyncio.Event(), False, False
        self._data, self._packets = Data(), Packets(table)
        self._operations: dict[str, Callable[..., Any]] = {
            "run": chores.run,
            "unpack": chores.unpack,
            "tail": chores.tail,
            "enter": _enter,
            "account": account_of,
            "machine": platform.machine,
            "declare": self._data.declare,
            "disk": self._data.move_to_a_disk,
            "settle": self._data.settle,
            "power": self._data.lose_power,
            "damage": self._data.damage,
            "packets": self._impair_packets,
            "skew": self._keeper.skew,
            "rules": self._apply_rules,
            "supervise": self._keeper.supervise,
            "start": self._keeper.start,
            "signal": self._keeper.signal,
            "tell": self._keeper.tell,
            "watch": self._ports.watch,
            "dial": self._ports.dial,
            "stay": self._stay,
            "move-out": self._move_out,
        }

    async def serve(self) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, self._over.set)
        self._conversation = asyncio.create_task(self._converse(os.dup(0), os.dup(1)))
        for stream in (0, 1):
            os.dup2(os.open(os.devnull, os.O_RDWR), stream)
        if self._patience:
            self._spawn(self._accept_new_streams())
            self._spawn(self._mind_the_silence())
        await self._over.wait()
        await self._keeper.signal("kill")
        await self._heal()

    async def _converse(self, source: int, sink: int, held: socket.socket | None = None) -> None:
        loop, frames, reader = asyncio.get_running_loop(), Unpacker(), asyncio.StreamReader()
        with contextlib.ExitStack() as ends, contextlib.suppress(OSError):
            ends.enter_context(held or contextlib.nullcontext())
            incoming, _ = await loop.connect_read_pipe(
                lambda: asyncio.StreamReaderProtocol(reader), os.fdopen(source, "rb", 0)
            )
            ends.callback(incoming.close)
            out = await _writer(sink)
            ends.callback(out.close)
            out.write(GREETING + self._ledger.receipt())
            while data := await reader.read(1 << 20):
                self._heard = time.monotonic()
                for head, body in frames.feed(data):
                    if head["op"] != "receipt":
                        self._ledger.received += 1
                        self._take(head, body)
                        continue
                    self._ledger.confirm(head["count"])
                    resumed, self._out = self._out is not out, out
                    out.writelines(
                        self._ledger.unconfirmed if resumed else [self._ledger.receipt()]
                    )
        if not self._patience and not self._staying:
            self._over.set()

    async def _accept_new_streams(self) -> None:
        """After a broken connection, a new login hands over its own standard streams."""
        with socket.socket(socket.AF_UNIX) as door:
            door.bind(SOCKET)
            os.chmod(SOCKET, 0o600)
            door.listen()
            door.setblocking(False)
            while True:
                caller, _ = await asyncio.get_running_loop().sock_accept(door)
                caller.setblocking(True)
                source, sink = socket.recv_fds(caller, 1, 2)[1]
                self._conversation.cancel()
                self._conversation = asyncio.create_task(self._converse(source, sink, caller))

    async def _mind_the_silence(self) -> None:
        while self._staying or time.monotonic() - self._heard < self._patience:
            await asyncio.sleep(0.25)
        self._over.set()

    def _take(self, head: Head, body: bytes) -> None:
        if head["op"] in tunnel.OPERATIONS:
            if end := self._ports.tunnels.get(head["tunnel"]):
                end.take(head["op"], body)
        elif "id" in head:
            self._spawn(self._answer(head, body))
        else:
            self._operations[head["op"]](*head["with"])

    async def _answer(self, head: Head, body: bytes) -> None:
        answer: Head = {"op": "answer", "id": head["id"]}
        try:
            result = self._operations[head["op"]](*head["with"], *[body] * bool(body))
            result = await result if inspect.isawaitable(result) else result
        except Exception as error:
            return self._send(answer | {"error": str(error) or repr(error)}, b"")
        match result:
            case bytes(data):
                value = None
            case (value, bytes(data)):
                pass
            case value:
                data = b""
        self._send(answer | {"value": value}, data)

    def _send(self, head: Head, body: bytes) -> None:
        self._ledger.unconfirmed.append(frame := pack(head, body))
        if self._out is not None and not self._out.is_closing():
            self._out.write(frame)

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _apply_rules(self, script: str) -> None:
        self._has_rules = True
        await rules.apply(script)

    async def _impair_packets(self, harms: Head) -> None:
        self._has_rules = True
        await self._packets.impair(harms)

    async def _heal(self) -> None:
        if self._has_rules:
            self._has_rules = False
            with contextlib.suppress(OSError):
                await rules.apply(f"delete table {self._table}")

    async def _stay(self) -> None:
        """Keep the node running with no controller, until SIGTERM."""
        await self._heal()
        with open(os.path.join(HOME, PID), "w") as file:
            file.write(f"{os.getpid()}\n")
        self._staying = True

    async def _move_out(self) -> None:
        await self._keeper.signal("kill")
        await self._heal()
        if others := self._tasks - {asyncio.current_task()}:
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=5)
        self._keeper.dismiss()
        self._data.release()
        shutil.rmtree(HOME)
        # Long enough for the answer to leave.
        asyncio.get_running_loop().call_later(0.2, os._exit, 0)


def _enter(directory: str) -> None:
    os.makedirs(directory, exist_ok=True)
    os.chdir(directory)


async def _writer(sink: int) -> asyncio.WriteTransport:
    loop = asyncio.get_running_loop()
    if not stat.S_ISSOCK(os.fstat(sink).st_mode):
        return (await loop.connect_write_pipe(asyncio.Protocol, os.fdopen(sink, "wb", 0)))[0]
    # One socket may serve both directions, and a pipe's transport would take input for its end.
    return (await loop.connect_accepted_socket(_Deaf, socket.socket(fileno=sink)))[0]


class _Deaf(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        transport.pause_reading()


def main(table: str, patience: str) -> None:
    async def serve() -> None:
        await Agent(table, float(patience)).serve()

    if os.environ.get("TMPDIR") == os.path.join(HOME, SCRATCH):
        os.makedirs(SCRATCH, exist_ok=True)
        os.chmod(SCRATCH, 0o1777)
    signal.signal(signal.SIGHUP, lambda *_: None)
    asyncio.run(serve())
