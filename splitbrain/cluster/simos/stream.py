"""One end of a TCP connection, once it is made: bytes in order, a window, FIN and RST."""

from __future__ import annotations

import errno
import struct
from collections import deque
from select import POLLERR, POLLHUP, POLLIN, POLLOUT, POLLRDHUP
from socket import (
    IPPROTO_TCP,
    SHUT_RD,
    SHUT_WR,
    SO_KEEPALIVE,
    SO_LINGER,
    SO_RCVBUF,
    SO_SNDBUF,
    SOCK_STREAM,
    TCP_KEEPCNT,
    TCP_KEEPIDLE,
    TCP_KEEPINTVL,
    TCP_USER_TIMEOUT,
)
from typing import TYPE_CHECKING, Any

from splitbrain.cluster.simos.cpu import running
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.network import direction
from splitbrain.cluster.simos.ports import Endpoint

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

NEW, CONNECTING, OPEN, CLOSED = range(4)
# Segments that carry no data: the last of the handshake, and the end of the stream.
ACK, FIN = "ack", "fin"
SEND_BUFFER, RECEIVE_BUFFER = 2 << 20, 128 << 10
_LARGEST_SEGMENT = 16 << 10
# Linux's first and longest wait before it sends again, and when it gives up.
_FIRST_RETRY, _LONGEST_RETRY, _GIVE_UP = 0.2, 120.0, 924.6


class Stream(Endpoint):
    kind = SOCK_STREAM

    def __init__(self, machine: Machine, family: int) -> None:
        super().__init__(machine, family)
        self.state = NEW
        self.peer: Stream = self
        self.inbox = bytearray()
        self.read_shut = self.write_shut = self.got_fin = self.orphan = False
        self._kernel = machine.kernel
        self._outbox: deque[bytes | str] = deque()
        self._queued = self._in_flight = 0
        self._sent_fin = self._closed_first = False
        self._last_arrival = self._last_heard = 0.0
        self._stalled_since: float | None = None
        self._retry: Any = None
        self._keepalive: Any = None

    def events(self) -> int:
        if self.state == CONNECTING:
            return 0
        events = POLLERR if self.error else 0
        if self.state != OPEN or (self.read_shut and self.write_shut):
            events |= POLLHUP
        if self.read_shut:
            events |= POLLIN | POLLRDHUP
        elif self.inbox:
            events |= POLLIN
        if (
            not self._queued
            or self.write_shut
            or 3 * self._queued <= 2 * self.option(SO_SNDBUF, default=SEND_BUFFER)
        ):
            events |= POLLOUT
        return events

    def read(self, size: int, *, peek: bool = False) -> bytes:
        if self.inbox:
            data = bytes(self.inbox[:size])
            if not peek:
                del self.inbox[:size]
                self.peer.pump()
            return data
        if self.got_fin:
            return b""
        self.raise_error()
        if self.read_shut:
            return b""
        raise failure(errno.EAGAIN if self.state in (OPEN, CONNECTING) else errno.ENOTCONN)

    def write(self, data: bytes) -> int:
        machine, target = self.machine, self.peer.machine
        announced = target is not machine and self._kernel.watched() and self.state == OPEN
        if announced:
            machine.moment("before-send", direction(target))
        self.raise_error()
        if self.state == CONNECTING:
            raise failure(errno.EAGAIN)
        if self.state != OPEN or self.write_shut:
            raise running().process.signals.broken_pipe()
        room = self.option(SO_SNDBUF, default=SEND_BUFFER) - self._queued
        if data and room <= 0:
            raise failure(errno.EAGAIN)
        if data := data[:room]:
            self._queued += len(data)
            self._outbox += self._segments(data)
            self.pump()
        if announced:
            machine.moment("after-send", direction(target))
        return len(data)

    def shutdown(self, how: int) -> None:
        connected = self.state == OPEN
        self.read_shut |= how != SHUT_WR
        if how != SHUT_RD and not self.write_shut:
            self.write_shut = True
            if connected:
                self._closed_first = not self.got_fin
                self.send_control(FIN)
        self.changed()
        if not connected:
            raise failure(errno.ENOTCONN)

    def release(self) -> None:
        self.orphan = True
        lingers, seconds = struct.unpack("ii", self.option(SO_LINGER, default=bytes(8))[:8])
        if self.state != OPEN:
            self.tear_down()
        elif self.inbox or (lingers and not seconds):
            self.abort()
        else:
            self.shutdown(SHUT_WR)

    def vanish(self) -> None:
        self.orphan = True
        self.tear_down()

    def abort(self, error: int = 0) -> None:
        self._send_reset()
        self.tear_down(error)

    def tear_down(self, error: int = 0, *, time_wait: bool = False) -> None:
        self.state, self.error = CLOSED, error or self.error
        self.read_shut = self.write_shut = True
        self._outbox.clear()
        self._queued = 0
        self.machine.ports.leave(self, time_wait=time_wait)
        if self.orphan:
            self.inbox.clear()
        else:
            self.changed()
        # It may be waiting for room, and must now learn that there is nobody here.
        self.peer.pump()

    def send_control(self, segment: str) -> None:
        self._outbox.append(segment)
        self.pump()

    def pump(self) -> None:
        """Send what the peer has room for, until a segment is lost."""
        peer, outbox, kernel = self.peer, self._outbox, self._kernel
        while outbox and self._retry is None:
            segment, payload = outbox[0], b""
            if isinstance(segment, bytes):
                room = peer.option(SO_RCVBUF, default=RECEIVE_BUFFER) - self._in_flight
                if (room := room - len(peer.inbox) * (peer.state == OPEN)) <= 0:
                    return
                payload = segment[:room]
            local = peer.machine is self.machine
            delays = [0.0] if local else kernel.network.delays(self.machine, peer.machine, payload)
            if not delays:
                return self._stall()
            self._stalled_since = None
            outbox.popleft()
            if isinstance(segment, bytes):
                if len(payload) < len(segment):
                    outbox.appendleft(segment[len(payload) :])
                self._queued -= len(payload)
                self._in_flight += len(payload)
                self.changed()
            self._sent_fin |= segment is FIN
            if local:
                peer.arrive(payload or segment)
            else:
                self._last_arrival = max(self._last_arrival, kernel.scheduler.now + min(delays))
                kernel.loop.call_at(self._last_arrival, peer.arrive, payload or segment)
                # Rounding must not let the next one overtake it.
                self._last_arrival += 1e-9
            if segment is FIN and self.got_fin and self.state == OPEN:
                self.tear_down(time_wait=self._closed_first)

    def arrive(self, segment: bytes | str) -> None:
        self._last_heard = self._kernel.scheduler.now
        if isinstance(segment, bytes):
            self.peer._in_flight -= len(segment)
        if not self.machine.powered:
            if self.peer.state == OPEN and not self.peer._outbox:
                self.peer.send_control(ACK)
        elif self.state == CLOSED:
            self._send_reset()
        elif isinstance(segment, bytes):
            if self.orphan or (self.read_shut and self.write_shut):
                self.abort(errno.ECONNRESET)
            else:
                self.inbox += segment
                self.changed()
        elif segment is FIN:
            self.got_fin = self.read_shut = True
            self.changed()
            if self._sent_fin:
                self.tear_down(time_wait=self._closed_first)
        else:
            self.handshake_over()

    def handshake_over(self) -> None:
        pass

    def options_changed(self) -> None:
        if self._keepalive is not None:
            self._keepalive.cancel()
        if self.state == OPEN and self.option(SO_KEEPALIVE):
            idle = self.option(TCP_KEEPIDLE, IPPROTO_TCP, 7200)
            self._keepalive = self._kernel.loop.call_later(idle, self._probe, 0)

    def _segments(self, data: bytes) -> list[bytes]:
        if self.peer.machine is self.machine:
            return [data]
        if len(data) > _LARGEST_SEGMENT:
            starts = range(0, len(data), _LARGEST_SEGMENT)
            return [data[start : start + _LARGEST_SEGMENT] for start in starts]
        chance, splitting = self.machine.random.random(), self._kernel.network.splitting
        if chance < splitting and (cut := int(len(data) * chance / splitting)):
            return [data[:cut], data[cut:]]
        return [data]

    def _stall(self) -> None:
        now = self._kernel.scheduler.now
        if self._stalled_since is None:
            self._stalled_since = now
        waited = now - self._stalled_since
        left = (self.option(TCP_USER_TIMEOUT, IPPROTO_TCP) / 1000 or _GIVE_UP) - waited
        if left < 1e-6:
            return self.tear_down(errno.ETIMEDOUT)
        # Each wait is twice the last.
        pause = min(waited + _FIRST_RETRY, _LONGEST_RETRY, left)
        self._retry = self._kernel.loop.call_later(pause, self._send_again)

    def _send_again(self) -> None:
        self._retry = None
        self.pump()

    def _send_reset(self) -> None:
        peer, kernel = self.peer, self._kernel
        if peer.machine is self.machine:
            peer._reset()
        elif delays := kernel.network.delays(self.machine, peer.machine):
            kernel.loop.call_at(
                max(self._last_arrival, kernel.scheduler.now + delays[0]), peer._reset
            )
        elif peer.state == OPEN and not peer._outbox:
            # Whatever it sent has no answer, so it sends again.
            peer.send_control(ACK)

    def _reset(self) -> None:
        if self.state == OPEN:
            waits_to_close = self.got_fin and not self.write_shut
            self.tear_down(errno.EPIPE if waits_to_close else errno.ECONNRESET)

    def _probe(self, unanswered: int) -> None:
        if self.state != OPEN:
            return
        kernel, peer = self._kernel, self.peer
        idle = self.option(TCP_KEEPIDLE, IPPROTO_TCP, 7200)
        wait = self._last_heard + idle - kernel.scheduler.now
        if wait > 1e-6 or self._outbox:
            unanswered, wait = 0, max(wait, 1.0)
        elif unanswered >= self.option(TCP_KEEPCNT, IPPROTO_TCP, 9):
            return self.abort(errno.ETIMEDOUT)
        elif all(
            kernel.network.delays(a.machine, b.machine) for a, b in ((self, peer), (peer, self))
        ):
            if peer.state == CLOSED:
                return self._reset()
            unanswered, wait = 0, idle
        else:
            unanswered, wait = unanswered + 1, self.option(TCP_KEEPINTVL, IPPROTO_TCP, 75)
        self._keepalive = kernel.loop.call_later(wait, self._probe, unanswered)
