"""What an adapter's clients get in place of a host that the controller has no route to.

On the controller, that host's address may be somebody else's machine. So the stand-in has a
loopback address, whose ports are relayed, and a connection to the real one ends the run.
"""

import secrets
import socket
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.errors import ClusterError

# Each stand-in that is in use, by its own address and by its host's.
_guarded: dict[str, "StandIn"] = {}


class StandIn(Host):
    def __init__(self, host: ManagedHost, port: int | None) -> None:
        self.name, self.directory, self.run_id = host.name, host.directory, host.run_id
        self._host, self._port = host, port
        self._alias = ".".join(["127", *(str(2 + secrets.randbelow(250)) for _ in range(3))])
        _watch_connections()
        _guarded[self._alias] = _guarded[host.address] = self

    @property
    def address(self) -> str:  # type: ignore[override]
        # A driver in C dials unseen, so the one port that is known is relayed at once.
        if self._port is not None:
            self._relay(self._port)
        return self._alias

    def endpoint(self, port: int) -> tuple[str, int]:
        return self._host.endpoint(port)

    def retire(self) -> None:
        for address in [address for address, each in _guarded.items() if each is self]:
            del _guarded[address]

    def vet(self, kind: int, address: str, port: int) -> None:
        if address != self._alias:
            self._refuse(f"a client dialled {address}, which may be another machine here")
        if kind != socket.SOCK_STREAM:
            self._refuse("a client sent it UDP, and only TCP is relayed")
        self._relay(port)

    def _relay(self, port: int) -> None:
        assert self._host.relay is not None
        try:
            self._host.relay.door(port, self._alias)
        except OSError as error:
            self._refuse(f"its port {port} cannot be relayed under that number ({error.strerror})")

    def _refuse(self, reason: str) -> None:
        why = f"there is no route to {self.name}, and {reason}: dial `host.endpoint(port)` instead"
        self._host.on_event({"op": "broken", "why": why}, b"")
        raise ClusterError(why)

    def _execute(self, argv: Sequence[str]) -> tuple[int, str]:
        return self._host._execute(argv)

    def _unpack(self, tar: bytes) -> None:
        self._host._unpack(tar)


@cache
def _watch_connections() -> None:
    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if _guarded and event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
            own, place = arguments
            if isinstance(place, tuple) and (stand_in := _guarded.get(place[0])):
                stand_in.vet(own.type, *place[:2])

    sys.addaudithook(audit)
