"""Brings a host's ports to the controller's loopback, where no route leads to that host."""

import asyncio
import contextlib
import itertools
import socket
import sys
import threading

from splitbrain.cluster.real.agent.frames import Head
from splitbrain.cluster.real.agent.tunnel import Tunnel
from splitbrain.cluster.real.link import Link

Place = tuple[str, int]


class _Door:
    """It listens only while the node does, so that a dead node refuses a connection."""

    def __init__(self, place: Place) -> None:
        self.listener: socket.socket | None = None
        # Keeps other programs off the port meanwhile. Only Linux lets a second socket share it.
        self.holder = _bound(place)
        self.place: Place = self.holder.getsockname()
        if sys.platform != "linux":
            self.holder.close()


class Relay:
    def __init__(self, link: Link, address: str) -> None:
        self._link, self._address = link, address
        self._doors: dict[tuple[int, str | None], _Door] = {}
        self._open_ports: set[int] = set()
        self._tunnels: dict[int, Tunnel] = {}
        self._numbers, self._building = itertools.count(), threading.Lock()
        self._loop = asyncio.SelectorEventLoop()
        threading.Thread(target=self._serve, daemon=True).start()

    def door(self, port: int, alias: str | None = None) -> Place:
        """Where to dial for a port: any port of 127.0.0.1, or the same one of `alias`."""
        with self._building:
            if (port, alias) not in self._doors:
                is_new = all(port != other for other, _ in self._doors)
                door = _Door((alias, port) if alias else ("127.0.0.1", 0))
                self._doors = self._doors | {(port, alias): door}
                if is_new:
                    self._link.call("watch", self._address, port)
                asyncio.run_coroutine_threadsafe(self._settle(), self._loop).result()
            return self._doors[port, alias].place

    def take(self, head: Head, body: bytes) -> None:
        with contextlib.suppress(RuntimeError):  # closed
            self._loop.call_soon_threadsafe(self._take, head, body)

    def close(self) -> None:
        self.take({"op": "end"}, b"")

    def _serve(self) -> None:
        with contextlib.closing(self._loop):
            self._loop.run_forever()
            self._loop.run_until_complete(asyncio.sleep(0))

    def _take(self, head: Head, body: bytes) -> None:
        if head["op"] == "port":
            (self._open_ports.add if head["open"] else self._open_ports.discard)(head["port"])
            self._match_doors_to_ports()
        elif head["op"] == "end":
            self._open_ports.clear()
            self._match_doors_to_ports()
            for door in self._doors.values():
                door.holder.close()
            for tunnel in self._tunnels.values():
                tunnel.take("reset", b"")
            self._loop.stop()
        elif end := self._tunnels.get(head["tunnel"]):
            end.take(head["op"], body)

    async def _settle(self) -> None:
        self._match_doors_to_ports()

    def _match_doors_to_ports(self) -> None:
        for (port, _), door in self._doors.items():
            if port in self._open_ports and door.listener is None:
                door.listener = _bound(door.place)
                door.listener.listen(socket.SOMAXCONN)
                self._loop.add_reader(door.listener, self._accept, door.listener, port)
            elif port not in self._open_ports and door.listener is not None:
                self._loop.remove_reader(door.listener)
                door.listener.close()
                door.listener = None

    def _accept(self, listener: socket.socket, port: int) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionAbortedError):
            caller, _ = listener.accept()
            caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            tunnel = Tunnel(number := next(self._numbers), self._link.send, self._tunnels)
            self._link.send({"op": "dial", "with": (number, self._address, port)})
            self._loop.create_task(self._loop.connect_accepted_socket(lambda: tunnel, caller))


def _bound(place: Place) -> socket.socket:
    bound = socket.socket()
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.setblocking(False)
        bound.bind(place)
    except OSError:
        bound.close()
        raise
    return bound
