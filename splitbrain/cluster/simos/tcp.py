"""How streams are made: listening, connecting and accepting, for TCP and for Unix sockets."""

from __future__ import annotations

import errno
from collections import deque
from select import POLLIN
from socket import AF_UNIX, SHUT_RD, SHUT_WR
from typing import TYPE_CHECKING

from splitbrain.cluster.simos.cpu import running
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.ports import Address
from splitbrain.cluster.simos.stream import ACK, CLOSED, CONNECTING, NEW, OPEN, Stream

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

_SYN_TRIES, _LONGEST_BACKLOG = 7, 4096


class Tcp(Stream):
    def __init__(self, machine: Machine, family: int) -> None:
        super().__init__(machine, family)
        self._backlog = 0
        self._accepted: deque[Tcp] = deque()
        self._listener: Tcp | None = None
        # Whether `connect` has yet to tell how its attempt ended.
        self._untold = False

    def events(self) -> int:
        if self.listening:
            return POLLIN if self._accepted else 0
        return super().events()

    def listen(self, backlog: int) -> None:
        if self.state != NEW:
            raise failure(errno.EINVAL)
        if self.local is None:
            self.machine.ports.bind(self, (self.wildcard, 0))
        elif not self.listening and self.machine.ports.is_taken(self):
            raise failure(errno.EADDRINUSE)
        self.listening, self._backlog = True, min(backlog, _LONGEST_BACKLOG)
        self.read_shut = self.write_shut = False

    def accept(self) -> Tcp:
        if not self.listening:
            raise failure(errno.EINVAL)
        if not self._accepted:
            raise failure(errno.EAGAIN)
        return self._accepted.popleft()

    def connect(self, address: Address) -> None:
        """As a socket that does not block: it raises until the connection is made."""
        if self.state == CONNECTING:
            raise failure(errno.EALREADY)
        if self._untold:
            return self.finish_connecting()
        if self.state != NEW or self.listening:
            raise failure(errno.EISCONN)
        target = self._kernel.network.route(self.machine, address[0])
        source = self.source_for(address[0])
        if self.local is None:
            self.machine.ports.bind(self, (source, 0))
        assert self.local is not None
        self.local, self.remote = (source, self.local[1]), address
        self.machine.ports.enter(self)
        self.state, self._untold = CONNECTING, True
        self.read_shut = self.write_shut = False
        self._send_syn(target, 0)
        raise failure(errno.EINPROGRESS)

    def finish_connecting(self) -> None:
        self._untold = False
        if self.state == CLOSED:
            self.state, self.peer = NEW, self
            self.read_shut = self.write_shut = self.got_fin = False
            self.raise_error()
            raise failure(errno.ECONNABORTED)

    def shutdown(self, how: int) -> None:
        if self.listening:
            if how != SHUT_WR:
                self._stop_listening()
                self.changed()
        elif self.state == CONNECTING:
            self.tear_down(errno.ECONNRESET)
        else:
            super().shutdown(how)

    def release(self) -> None:
        self._stop_listening()
        super().release()

    def handshake_over(self) -> None:
        listener, self._listener = self._listener, None
        if listener is not None and listener.listening:
            self.machine.ports.enter(self)
            listener._accepted.append(self)
            listener.changed()
            self.options_changed()
        elif listener is not None:
            self.abort()

    def _stop_listening(self) -> None:
        self.listening = False
        while self._accepted:
            self._accepted.popleft().abort()

    def _send_syn(self, target: Machine, tries: int) -> None:
        if self.state != CONNECTING:
            return
        if tries == _SYN_TRIES:
            return self.tear_down(errno.ETIMEDOUT)
        self._kernel.network.carry(self.machine, target, lambda: self._syn_arrives(target))
        if self.state == CONNECTING:
            self._kernel.loop.call_later(2.0**tries, self._send_syn, target, tries + 1)

    def _syn_arrives(self, target: Machine) -> None:
        listener = self._listener_on(target)
        if listener is None or len(listener._accepted) <= listener._backlog:
            self._kernel.network.carry(target, self.machine, lambda: self._answered(listener))

    def _listener_on(self, target: Machine) -> Tcp | None:
        assert self.remote is not None
        found = target.ports.at(self.kind, self.remote)
        listeners = [each for each in found if each.listening and isinstance(each, Tcp)]
        exact = [each for each in listeners if each.local == self.remote] or listeners
        return target.random.choice(exact) if exact else None

    def _answered(self, listener: Tcp | None) -> None:
        if self.state != CONNECTING:
            return
        if listener is None:
            return self.tear_down(errno.ECONNREFUSED)
        server = type(self)(listener.machine, listener.family)
        server.local, server.remote = self.remote, self.local
        server.options, server._listener = dict(listener.options), listener
        self.join(server)
        self.send_control(ACK)
        self.options_changed()
        self.changed()

    def join(self, other: Tcp) -> None:
        self.peer, other.peer = other, self
        self.state = other.state = OPEN


class UnixStream(Tcp):
    """Each end knows at once what the other has done."""

    @classmethod
    def pair(cls, machine: Machine) -> tuple[UnixStream, UnixStream]:
        one, other = cls(machine, AF_UNIX), cls(machine, AF_UNIX)
        one.remote = other.remote = ("", "")
        one.join(other)
        return one, other

    def connect(self, address: Address) -> None:
        if self.state != NEW:
            raise failure(errno.EISCONN)
        self.remote = address
        if (listener := self._listener_on(self.machine)) is None:
            raise failure(errno.ECONNREFUSED)
        self.state = CONNECTING
        self._answered(listener)
        self.peer.remote = self.local or ("", "")

    def handshake_over(self) -> None:
        super().handshake_over()
        self.machine.ports.leave(self)

    def write(self, data: bytes) -> int:
        if self.state == NEW:
            raise failure(errno.ENOTCONN)
        if self.write_shut:
            raise running().process.signals.broken_pipe()
        return super().write(data)

    def read(self, size: int, *, peek: bool = False) -> bytes:
        if self.read_shut and not self.inbox and self.peer._queued:
            self.peer.pump()
        return super().read(size, peek=peek)

    def arrive(self, segment: bytes | str) -> None:
        if isinstance(segment, bytes):
            self.peer._in_flight -= len(segment)
            self.inbox += segment
            self.changed()
        else:
            self.handshake_over()

    def shutdown(self, how: int) -> None:
        if self.state != OPEN:
            return super().shutdown(how) if self.listening else None
        if how != SHUT_WR:
            self.read_shut = self.peer.write_shut = True
        if how != SHUT_RD:
            self.write_shut = self.peer.read_shut = True
        self.changed()
        self.peer.changed()

    def release(self) -> None:
        self._stop_listening()
        self.machine.ports.leave(self)
        if self.state == OPEN:
            if self.inbox:
                self.peer.error = errno.ECONNRESET
            self.peer.read_shut = self.peer.write_shut = True
            self.peer.changed()
