"""The agent's side of the relay: it dials its own host, and says which ports would answer."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from splitbrain.cluster.real.agent.frames import Head
from splitbrain.cluster.real.agent.tunnel import Tunnel

_PROBE_PAUSE = 0.02


class Ports:
    def __init__(
        self, send: Callable[[Head, bytes], None], spawn: Callable[[Coroutine[Any, Any, Any]], None]
    ) -> None:
        self.tunnels: dict[int, Tunnel] = {}
        self._send, self._spawn = send, spawn
        self._open: set[tuple[str, int]] = set()

    async def watch(self, address: str, port: int) -> None:
        if not await self._probe(address, port):
            self._spawn(self._await_opening(address, port))

    def dial(self, tunnel: int, address: str, port: int) -> None:
        self._spawn(self._connect(Tunnel(tunnel, self._send, self.tunnels), address, port))

    def suspect_all(self) -> None:
        """A process has ended, so each port is shut until it answers again."""
        for place in list(self._open):
            self._suspect(*place)

    async def _connect(self, tunnel: Tunnel, address: str, port: int) -> None:
        try:
            await asyncio.get_running_loop().create_connection(lambda: tunnel, address, port)
        except OSError as error:
            self._suspect(address, port)
            tunnel.connection_lost(error)

    def _suspect(self, address: str, port: int) -> None:
        if (address, port) in self._open:
            self._open.remove((address, port))
            self._send({"op": "port", "port": port, "open": False}, b"")
            self._spawn(self._await_opening(address, port))

    async def _await_opening(self, address: str, port: int) -> None:
        while not await self._probe(address, port):
            await asyncio.sleep(_PROBE_PAUSE)

    async def _probe(self, address: str, port: int) -> bool:
        try:
            async with asyncio.timeout(1):
                loop = asyncio.get_running_loop()
                transport, _ = await loop.create_connection(asyncio.Protocol, address, port)
        except OSError:
            return False
        # With nobody listening, a port in the ephemeral range can connect to itself.
        answered: bool = transport.get_extra_info("sockname")[1] != port
        transport.close()
        if answered:
            self._open.add((address, port))
            self._send({"op": "port", "port": port, "open": True}, b"")
        return answered
