"""Datagram sockets: UDP, and the Unix kind within one machine."""

from __future__ import annotations

import errno
from collections import deque
from functools import partial
from select import POLLERR, POLLHUP, POLLIN, POLLOUT, POLLRDHUP
from socket import AF_UNIX, SHUT_RD, SHUT_WR, SO_BROADCAST, SO_RCVBUF, SOCK_DGRAM
from typing import TYPE_CHECKING

from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.network import direction
from splitbrain.cluster.simos.ports import Address, Endpoint, is_for_many

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

_LARGEST, BUFFER = 65507, 212992
# What the kernel's own bookkeeping for a datagram takes of the buffer.
_OVERHEAD = 768


class Datagrams(Endpoint):
    kind = SOCK_DGRAM

    def __init__(self, machine: Machine, family: int) -> None:
        super().__init__(machine, family)
        self.queue: deque[tuple[bytes, Address]] = deque()
        self.twin: Datagrams | None = None
        self.read_shut = self._write_shut = False
        self._held = 0

    def events(self) -> int:
        events = POLLOUT | (POLLERR if self.error else 0) | (POLLIN if self.queue else 0)
        if self.read_shut:
            events |= POLLIN | POLLRDHUP | (POLLHUP if self._write_shut else 0)
        return events

    def connect(self, address: Address) -> None:
        if not is_for_many(address[0]):
            self.machine.kernel.network.route(self.machine, address[0])
        self._bind_if_needed()
        if self.local is not None:
            self.local = (self.source_for(address[0]), self.local[1])
        self.remote = address

    def receive(self, size: int, *, peek: bool = False) -> tuple[bytes, Address | None]:
        self.raise_error()
        if not self.queue:
            if self.read_shut and self.blocking:
                return b"", None
            raise failure(errno.EAGAIN)
        data, sender = self.queue[0]
        if not peek:
            self.queue.popleft()
            self._held -= len(data) + _OVERHEAD
        return data[:size], sender

    def read(self, size: int) -> bytes:
        return self.receive(size)[0]

    def write(self, data: bytes) -> int:
        return self.send(data, None)

    def send(self, data: bytes, address: Address | None) -> int:
        if self.twin is not None:
            self.twin._take(data, ("", ""))
            return len(data)
        self._bind_if_needed()
        if (address := address or self.remote) is None:
            raise failure(errno.EDESTADDRREQ)
        if len(data) > _LARGEST and self.family != AF_UNIX:
            raise failure(errno.EMSGSIZE)
        self.raise_error()
        if self._write_shut:
            raise failure(errno.EPIPE)
        machine, network = self.machine, self.machine.kernel.network
        sender = (self.source_for(address[0]), self.local[1] if self.local else "")
        for target in self._targets(address[0]):
            if target is not machine:
                machine.moment("before-send", direction(target))
            network.carry(
                machine, target, partial(self._arrive, target, data, sender, address), data
            )
            if target is not machine:
                machine.moment("after-send", direction(target))
        return len(data)

    def shutdown(self, how: int) -> None:
        self.read_shut |= how != SHUT_WR
        self._write_shut |= how != SHUT_RD
        self.changed()
        if self.remote is None:
            raise failure(errno.ENOTCONN)

    def release(self) -> None:
        self.machine.ports.leave(self)

    def _bind_if_needed(self) -> None:
        if self.local is None and self.family != AF_UNIX:
            self.machine.ports.bind(self, (self.wildcard, 0))

    def _targets(self, host: str) -> list[Machine]:
        network = self.machine.kernel.network
        if not is_for_many(host):
            return [network.route(self.machine, host)]
        if host.endswith(".255") and not self.option(SO_BROADCAST):
            raise failure(errno.EACCES)
        return list(network.machines.values())

    def _arrive(self, target: Machine, data: bytes, sender: Address, address: Address) -> None:
        found = [
            each
            for each in target.ports.at(self.kind, address)
            if isinstance(each, Datagrams) and each.remote in (None, sender)
        ]
        if is_for_many(address[0]):
            for each in found:
                each._take(data, sender)
        elif found:
            found[-1]._take(data, sender)
        elif self.remote == address:
            target.kernel.network.carry(target, self.machine, self._refused)

    def _take(self, data: bytes, sender: Address) -> None:
        if self.family == AF_UNIX or self._held <= self.option(SO_RCVBUF, default=BUFFER):
            self._held += len(data) + _OVERHEAD
            self.queue.append((data, sender))
            self.changed()

    def _refused(self) -> None:
        self.error = errno.ECONNREFUSED
        self.changed()
