"""Messages over TCP: a line of JSON a message, on a connection that each sender opens."""

from __future__ import annotations

import asyncio
import hmac
import socket
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any

from splitbrain.cluster import codec
from splitbrain.cluster.node import HEALTHY

MAX_MESSAGE_BYTES = 64 << 20
_MAX_HELLO_BYTES = 4096
_MAX_WAITING = 10_000
_CONNECT_TIMEOUT, _RECONNECT_PAUSE = 0.5, 0.05
# Left to itself, TCP backs off for many seconds, and a healed link stays silent that long.
_UNACKNOWLEDGED_MS = 1500


class Connection(asyncio.Protocol):
    """Splits a stream into messages. A caller's first line gives the run's token and its name."""

    def __init__(self, wire: Wire, peer: str | None = None) -> None:
        self.peer = peer
        self.transport: asyncio.Transport | None = None
        self._wire = wire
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
            case [int(), _] if self.peer is not None:
                self._wire.receive(self.peer, frame, line)
            case [str(token), str(name)] if self.peer is None and self._wire.admits(token):
                self.peer = name
                self._wire.greeted(name, self)
            case _:
                self._refuse("a line that is no frame of this run")

    def _refuse(self, reason: str) -> None:
        self._wire.log(f"dropped the connection from {self.peer or 'a stranger'}: {reason}")
        if self.transport:
            self.transport.abort()


class Wire:
    """One endpoint's connections. It dials nodes, and a node's also listens."""

    def __init__(
        self,
        name: str,
        places: Mapping[str, tuple[str, int]],
        token: str,
        arrived: Callable[[str, Sequence[Any], bytes], None],
        log: Callable[[str], None],
    ) -> None:
        """`arrived` is given the sender, and [ticket, message] both decoded and as it came."""
        self.name, self._arrived, self.log = name, arrived, log
        self.impairment = HEALTHY
        self._loop = asyncio.get_running_loop()
        self._places, self._token = places, token
        self._connections: dict[str, Connection] = {}
        self._waiting: dict[str, list[bytes]] = {}
        self._dials: dict[str, asyncio.Task[None]] = {}
        self._packet_random = Random()
        self._is_closed = False

    async def listen(self) -> asyncio.Server:
        return await self._loop.create_server(lambda: Connection(self), *self._places[self.name])

    def admits(self, token: str) -> bool:
        return hmac.compare_digest(token.encode(errors="replace"), self._token.encode())

    def greeted(self, name: str, connection: Connection) -> None:
        # A client does not listen, so it is answered on the connection that it opened.
        if name not in self._places:
            self._connections[name] = connection

    def reconnect(self, peer: str) -> None:
        """Give up what a cut link has held back, so that the next message goes at once."""
        connection = self._connections.get(peer)
        if self._waiting.pop(peer, None) is not None:
            self._dials[peer].cancel()
        elif connection and connection.transport and _has_stalled(connection.transport):
            connection.transport.abort()
            connection.transport = None

    def close(self) -> None:
        self._is_closed = True
        for task in self._dials.values():
            task.cancel()
        for connection in self._connections.values():
            if connection.transport:
                connection.transport.abort()

    def send(self, to: str, line: bytes) -> None:
        harm = self.impairment if to in self._places else self.impairment.clients
        if harm is not None and harm._harms_packets:
            for delay in harm._packet_delays(self._packet_random):
                self._loop.call_later(delay, self._write, to, line)
        elif not self._is_closed:
            self._write(to, line)

    def receive(self, sender: str, frame: Sequence[Any], line: bytes) -> None:
        if (harm := self.impairment.clients) is None or sender in self._places:
            return self._arrived(sender, frame, line)
        for delay in harm._packet_delays(self._packet_random):
            # Decoded afresh, since a handler may change the message that it is given.
            self._loop.call_later(delay, self._arrived, sender, codec.decode(line), line)

    def _write(self, to: str, line: bytes) -> None:
        connection = self._connections.get(to)
        if to in self._waiting:
            if len(self._waiting[to]) < _MAX_WAITING:
                self._waiting[to].append(line)
        elif connection is not None and connection.transport is not None:
            connection.write(line)
        elif to in self._places:
            self._waiting[to] = [line]
            self._dials[to] = self._loop.create_task(self._dial(to))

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
