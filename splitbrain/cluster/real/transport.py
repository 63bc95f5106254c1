"""The Node API over TCP: a line of JSON a message, on a connection that each sender opens."""

from __future__ import annotations

import asyncio
import hmac
import socket
import time
from collections.abc import Callable, Mapping
from random import Random
from typing import Any

from splitbrain.cluster import codec
from splitbrain.cluster.node import Node
from splitbrain.options import Options

MAX_MESSAGE_BYTES = 64 << 20
_MAX_HELLO_BYTES = 4096
_MAX_WAITING = 10_000
_CONNECT_TIMEOUT, _RECONNECT_PAUSE = 0.5, 0.05
# Left to itself, TCP backs off for many seconds, and a healed link stays silent that long.
_UNACKNOWLEDGED_MS = 1500


class Connection(asyncio.Protocol):
    """Splits a stream into messages. A caller's first line gives the run's token and its name."""

    def __init__(self, node: TcpNode, peer: str | None = None) -> None:
        self.peer = peer
        self.transport: asyncio.Transport | None = None
        self._node = node
        self._partial = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self.transport = transport
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS
            )

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None

    def write(self, line: bytes) -> None:
        transport = self.transport
        if transport and not transport.is_closing():
            if transport.get_write_buffer_size() > MAX_MESSAGE_BYTES:
                transport.abort()
            else:
                transport.write(line)

    def data_received(self, data: bytes) -> None:
        self._partial += data
        if b"\n" in data:
            *lines, self._partial = self._partial.split(b"\n")
            for line in lines:
                if self.transport and not self.transport.is_closing():
                    self._take(bytes(line))
        if len(self._partial) > (MAX_MESSAGE_BYTES if self.peer else _MAX_HELLO_BYTES):
            self._refuse("an endless line")

    def _take(self, line: bytes) -> None:
        try:
            frame = codec.decode(line)
        except codec.CodecError as error:
            return self._refuse(str(error))
        match frame:
            case [int(ticket), message] if self.peer is not None:
                self._node.arrived(self.peer, message, ticket)
            case [str(token), str(name)] if self.peer is None and self._node.admits(token):
                self.peer = name
                self._node.greeted(name, self)
            case _:
                self._refuse("a line that is no frame of this run")

    def _refuse(self, reason: str) -> None:
        self._node.log(f"dropped the connection from {self.peer or 'a stranger'}: {reason}")
        if self.transport:
            self.transport.abort()


class TcpNode(Node):
    """An endpoint that dials nodes. As it stands it is a client; `ServingNode` also listens."""

    def __init__(
        self,
        name: str,
        places: Mapping[str, tuple[str, int]],
        token: str,
        options: Options,
        random: Random,
        incarnation: int = 0,
    ) -> None:
        loop = asyncio.get_running_loop()
        super().__init__(name, tuple(places), options, random, incarnation, loop)
        self._places, self._token = places, token
        self._connections: dict[str, Connection] = {}
        self._waiting: dict[str, list[bytes]] = {}
        self._dials: dict[str, asyncio.Task[None]] = {}
        self._packet_random = Random()
        # What a client's handler or task raised. It is no finding, so it ends the run.
        self.on_error: Callable[[BaseException], object] = lambda error: None

    def log(self, text: str) -> None:
        """A client has no log."""

    def note(self, kind: str, /, **fields: Any) -> None:
        """A client's part is in the history."""

    def admits(self, token: str) -> bool:
        return hmac.compare_digest(token.encode(errors="replace"), self._token.encode())

    def greeted(self, name: str, connection: Connection) -> None:
        # A client does not listen, so it is answered on the connection that it opened.
        if name not in self._places:
            self._connections[name] = connection

    def arrived(self, sender: str, message: object, ticket: int) -> None:
        try:
            self._deliver(sender, message, ticket)
        except Exception as error:
            self._crash(error)

    def reconnect(self, peer: str) -> None:
        """Give up what a cut link has held back, so that the next message goes at once."""
        connection = self._connections.get(peer)
        if self._waiting.pop(peer, None) is not None:
            self._dials[peer].cancel()
        elif connection and connection.transport and _has_stalled(connection.transport):
            connection.transport.abort()
            connection.transport = None

    def close(self) -> None:
        for task in list(self._tasks):
            task.cancel()
        for connection in self._connections.values():
            if connection.transport:
                connection.transport.abort()

    def _crash(self, error: BaseException) -> None:
        self.on_error(error)

    def _true_time(self) -> float:
        return time.time()

    def _transmit(self, to: str, message: object, ticket: int) -> None:
        line = codec.encode([ticket, message]) + b"\n"
        if to == self.name:
            self._loop.call_soon(self.arrived, to, codec.decode(line)[1], ticket)
        elif self._impairment._harms_packets and to in self._places:
            for delay in self._impairment._packet_delays(self._packet_random):
                self._loop.call_later(delay, self._write, to, line)
        else:
            self._write(to, line)

    def _write(self, to: str, line: bytes) -> None:
        connection = self._connections.get(to)
        if to in self._waiting:
            if len(self._waiting[to]) < _MAX_WAITING:
                self._waiting[to].append(line)
        elif connection is not None and connection.transport is not None:
            connection.write(line)
        elif to in self._places:
            self._waiting[to] = [line]
            self._dials[to] = self.spawn(self._dial(to))

    async def _dial(self, to: str) -> None:
        while self._waiting[to]:
            # Only what was sent before an attempt is lost with it.
            doomed = len(self._waiting[to])
            try:
                async with asyncio.timeout(_CONNECT_TIMEOUT):
                    _, connection = await self._loop.create_connection(
                        lambda: Connection(self, to), *self._places[to]
                    )
            except OSError:
                await asyncio.sleep(_RECONNECT_PAUSE)
                del self._waiting[to][:doomed]
            else:
                self._connections[to] = connection
                hello = codec.encode([self._token, self.name]) + b"\n"
                connection.write(hello + b"".join(self._waiting[to]))
                break
        del self._waiting[to]


def _has_stalled(transport: asyncio.Transport) -> bool:
    """Whether the kernel holds bytes that the peer has not acknowledged. Nodes run on Linux."""
    import fcntl
    import termios

    return any(fcntl.ioctl(transport.get_extra_info("socket"), termios.TIOCOUTQ, bytes(4)))
