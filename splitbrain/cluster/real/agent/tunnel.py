"""One end of a TCP connection that is relayed in frames. The controller has the other end."""

import asyncio
import socket
import struct
from collections.abc import Callable

from splitbrain.cluster.real.agent.frames import Head

OPERATIONS = ("data", "eof", "close", "reset")
_MOST_UNREAD = 128 << 20
_LINGER_NOT = struct.pack("ii", 1, 0)


class Tunnel(asyncio.Protocol):
    def __init__(
        self, number: int, send: Callable[[Head, bytes], None], tunnels: dict[int, "Tunnel"]
    ) -> None:
        self._number, self._send, self._tunnels = number, send, tunnels
        self._transport: asyncio.Transport | None = None
        self._early: list[tuple[str, bytes]] = []
        self._ended_directions = 0
        tunnels[number] = self

    def take(self, op: str, body: bytes) -> None:
        """Do here what happened at the other end."""
        transport = self._transport
        if transport is None:
            self._early.append((op, body))
        elif transport.is_closing():
            return
        elif op == "reset" or transport.get_write_buffer_size() > _MOST_UNREAD:
            own = transport.get_extra_info("socket")
            own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_NOT)
            transport.abort()
        elif op == "data":
            transport.write(body)
        elif op == "eof":
            try:
                transport.write_eof()
            except OSError:
                transport.abort()
            self._end_direction()
        else:
            transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        for op, body in self._early:
            self.take(op, body)

    def data_received(self, data: bytes) -> None:
        self._tell("data", data)

    def eof_received(self) -> bool:
        self._tell("eof")
        self._end_direction()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        if self._tunnels.pop(self._number, None):
            self._tell("close" if exc is None else "reset")

    def _end_direction(self) -> None:
        self._ended_directions += 1
        if self._ended_directions == 2 and self._transport:
            self._transport.close()

    def _tell(self, op: str, body: bytes = b"") -> None:
        self._send({"op": op, "tunnel": self._number}, body)
