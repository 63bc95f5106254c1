"""Which socket of a machine has which address, by Linux's rules."""

from __future__ import annotations

import errno
import stat
from socket import (
    AF_INET6,
    AF_UNIX,
    IPPROTO_IPV6,
    IPV6_V6ONLY,
    SO_REUSEADDR,
    SO_REUSEPORT,
    SOCK_STREAM,
    SOL_SOCKET,
)
from typing import TYPE_CHECKING, Any

from splitbrain.cluster.simos.descriptors import Description, failure
from splitbrain.cluster.simos.network import ANY, ANY6, LOOPBACK, LOOPBACK6, is_loopback

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

# (host, port), or for a Unix socket ("", path).
Address = tuple[str, Any]

_EPHEMERAL = range(32768, 61000)
_TIME_WAIT = 60.0


class Endpoint(Description):
    """The kernel's side of a socket."""

    file_type = stat.S_IFSOCK
    kind: int

    def __init__(self, machine: Machine, family: int) -> None:
        super().__init__()
        self.machine, self.family = machine, family
        self.local: Address | None = None
        self.remote: Address | None = None
        self.options: dict[tuple[int, int], Any] = {}
        self.error = 0
        self.listening = False

    @property
    def wildcard(self) -> str:
        return "" if self.family == AF_UNIX else ANY6 if self.family == AF_INET6 else ANY

    def option(self, name: int, level: int = SOL_SOCKET, default: Any = 0) -> Any:
        return self.options.get((level, name), default)

    def covers(self, host: str) -> bool:
        assert self.local is not None
        own = self.local[0]
        if own == ANY6:
            return ":" in host or not self.option(IPV6_V6ONLY, IPPROTO_IPV6)
        return own == host or (own == ANY and ":" not in host)

    def source_for(self, host: str) -> str:
        """The address that packets to `host` come from."""
        if self.local is not None and self.local[0] not in (ANY, ANY6):
            return self.local[0]
        if is_loopback(host):
            return LOOPBACK6 if ":" in host else LOOPBACK
        return host and self.machine.address

    def raise_error(self) -> None:
        if self.error:
            number, self.error = self.error, 0
            raise failure(number)

    def vanish(self) -> None:
        """The machine lost power."""

    def options_changed(self) -> None:
        pass


class Ports:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._bound: dict[tuple[int, Any], dict[Endpoint, None]] = {}
        # Closed connections that keep a port from a socket without SO_REUSEADDR, and until when.
        self._waiting: dict[tuple[int, bool], tuple[float, str]] = {}
        self._next = machine.random.randrange(len(_EPHEMERAL))

    def bind(self, endpoint: Endpoint, address: Address) -> None:
        host, port = address
        own = (endpoint.wildcard, ANY, self._machine.address)
        if host not in own and not is_loopback(host) and not is_for_many(host):
            raise failure(errno.EADDRNOTAVAIL)
        if endpoint.local is not None:
            raise failure(errno.EINVAL)
        endpoint.local = (host, port or self._free_port(endpoint.kind))
        if port and self.is_taken(endpoint):
            endpoint.local = None
            raise failure(errno.EADDRINUSE)
        self.enter(endpoint)

    def is_taken(self, endpoint: Endpoint) -> bool:
        assert endpoint.local is not None
        (host, port), reuses = endpoint.local, endpoint.option(SO_REUSEADDR)
        for other in self._bound.get((endpoint.kind, port), ()):
            assert other.local is not None
            if other is not endpoint and (other.covers(host) or endpoint.covers(other.local[0])):
                shared = reuses and other.option(SO_REUSEADDR) and not other.listening
                if not shared and not (
                    other.option(SO_REUSEPORT) and endpoint.option(SO_REUSEPORT)
                ):
                    return True
        if endpoint.kind == SOCK_STREAM and not endpoint.option(SO_REUSEPORT):
            for reused in (False,) if reuses else (False, True):
                until, held = self._waiting.get((port, reused), (0.0, ""))
                if until > self._machine.now() and endpoint.covers(held):
                    return True
        return False

    def enter(self, endpoint: Endpoint) -> None:
        assert endpoint.local is not None
        self._bound.setdefault((endpoint.kind, endpoint.local[1]), {})[endpoint] = None

    def leave(self, endpoint: Endpoint, *, time_wait: bool = False) -> None:
        if endpoint.local is None:
            return
        host, port = endpoint.local
        sharing = self._bound.get((endpoint.kind, port), {})
        sharing.pop(endpoint, None)
        if not sharing:
            self._bound.pop((endpoint.kind, port), None)
        if time_wait:
            reused = bool(endpoint.option(SO_REUSEADDR))
            self._waiting[port, reused] = (self._machine.now() + _TIME_WAIT, host)

    def at(self, kind: int, address: Address) -> list[Endpoint]:
        host, port = address
        return [each for each in self._bound.get((kind, port), ()) if each.covers(host)]

    def reset(self) -> None:
        for endpoint in [each for sharing in self._bound.values() for each in sharing]:
            endpoint.vanish()
        self._bound.clear()
        self._waiting.clear()

    def _free_port(self, kind: int) -> int:
        for _ in _EPHEMERAL:
            self._next = (self._next + 1) % len(_EPHEMERAL)
            if (kind, _EPHEMERAL[self._next]) not in self._bound:
                return _EPHEMERAL[self._next]
        raise failure(errno.EADDRNOTAVAIL)


def is_for_many(host: str) -> bool:
    """Whether it is a broadcast or multicast address."""
    first = host.partition(".")[0]
    return first.isdigit() and (224 <= int(first) <= 239 or host.endswith(".255"))
