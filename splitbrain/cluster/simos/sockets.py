"""`_socket.socket`, on which the standard `socket` module builds as it always does."""

from __future__ import annotations

import _socket
import contextlib
import errno
import operator
import os
from _socket import AF_INET, AF_INET6, AF_UNIX, SOCK_DGRAM, SOCK_STREAM
from collections.abc import Callable, Iterable
from select import POLLIN, POLLOUT
from typing import Any, TypeVar

from splitbrain.cluster.simos import addresses, socket_options
from splitbrain.cluster.simos.cpu import running, system_call
from splitbrain.cluster.simos.descriptors import failure, scatter
from splitbrain.cluster.simos.guard import refuse
from splitbrain.cluster.simos.ports import Address, Endpoint
from splitbrain.cluster.simos.process import Process
from splitbrain.cluster.simos.stream import OPEN
from splitbrain.cluster.simos.tcp import Tcp, UnixStream
from splitbrain.cluster.simos.udp import Datagrams

T = TypeVar("T")

_TYPE_FLAGS = _socket.SOCK_NONBLOCK | _socket.SOCK_CLOEXEC


class Socket:
    __slots__ = ("_simulated_fd", "_simulated_owner", "_simulated_timeout", "_simulated_type")
    _simulated_owner: Process

    def __new__(cls, *args: Any, **named: Any) -> Any:
        self = super().__new__(cls)
        self._simulated_fd, self._simulated_timeout = -1, None
        self._simulated_owner, self._simulated_type = running().process, (0, 0, 0)
        return self

    def __init__(
        self, family: int = -1, type: int = -1, proto: int = -1, fileno: int | None = None
    ) -> None:
        process = system_call()
        if fileno is None:
            kind = SOCK_STREAM if type == -1 else type & ~_TYPE_FLAGS
            fileno = process.add(_new_endpoint(AF_INET if family == -1 else family, kind))
        end = process.find(fileno)
        if not isinstance(end, Endpoint):
            raise failure(errno.ENOTSOCK)
        self._simulated_fd: int = fileno
        self._simulated_type = (int(end.family), int(end.kind), max(proto, 0))
        self._simulated_timeout: float | None = getdefaulttimeout()
        if type != -1 and type & _socket.SOCK_NONBLOCK:
            self._simulated_timeout = 0.0
        if self._simulated_timeout is not None:
            end.blocking = False

    family = property(lambda self: self._simulated_type[0])
    type = property(lambda self: self._simulated_type[1])
    proto = property(lambda self: self._simulated_type[2])
    timeout = property(lambda self: self._simulated_timeout)

    def __del__(self) -> None:
        with contextlib.suppress(OSError):
            Socket.close(self)

    def fileno(self) -> int:
        return self._simulated_fd

    def detach(self) -> int:
        fd, self._simulated_fd = self._simulated_fd, -1
        return fd

    def close(self) -> None:
        if (fd := Socket.detach(self)) != -1:
            self._simulated_owner.close(fd)

    def gettimeout(self) -> float | None:
        return self._simulated_timeout

    def settimeout(self, seconds: float | None) -> None:
        self._simulated_timeout = _checked_timeout(seconds)
        self._simulated_owner.find(self._simulated_fd).blocking = seconds is None

    def getblocking(self) -> bool:
        return self._simulated_timeout != 0

    def setblocking(self, flag: bool) -> None:
        Socket.settimeout(self, None if flag else 0.0)

    def setsockopt(self, level: int, name: int, value: Any, length: int = 0) -> None:
        socket_options.write(_end(self), level, name, value)

    def getsockopt(self, level: int, name: int, length: int = 0) -> Any:
        return socket_options.read(_end(self), level, name, length)

    def getsockname(self) -> Any:
        end = _end(self)
        return addresses.shown(end, end.local or (end.wildcard, 0))

    def getpeername(self) -> Any:
        end = _end(self)
        if end.remote is None or (isinstance(end, Tcp) and end.state != OPEN):
            raise failure(errno.ENOTCONN)
        return addresses.shown(end, end.remote)

    def bind(self, address: Any) -> None:
        addresses.bind(_end(self), address)

    def listen(self, backlog: int = 128) -> None:
        _stream(self).listen(max(0, backlog))

    def _accept(self) -> tuple[int, Any]:
        end = _stream(self)
        accepted = _patiently(self, end, POLLIN, 0, end.accept)
        return self._simulated_owner.add(accepted), addresses.shown(accepted, accepted.remote)

    def connect(self, address: Any) -> None:
        end = _end(self)
        try:
            end.connect(addresses.of_peer(end, address))
        except BlockingIOError as error:
            timeout = _timeout(self, end, POLLOUT, 0)
            if timeout == 0 or (timeout and error.errno != errno.EINPROGRESS):
                raise
        else:
            return
        if not end.await_event(POLLOUT, timeout):
            raise TimeoutError("timed out")
        end.finish_connecting()

    def connect_ex(self, address: Any) -> int:
        try:
            Socket.connect(self, address)
        except _socket.gaierror:
            raise
        except OSError as error:
            return error.errno or errno.EAGAIN
        return 0

    def shutdown(self, how: int) -> None:
        if how not in range(3):
            raise failure(errno.EINVAL)
        _end(self).shutdown(how)

    def recv(self, size: int, flags: int = 0) -> bytes:
        return _receive(self, size, flags)[0]

    def recvfrom(self, size: int, flags: int = 0) -> tuple[bytes, Any]:
        data, sender = _receive(self, size, flags)
        return data, addresses.shown(self._simulated_owner.find(self._simulated_fd), sender)

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        return Socket.recvfrom_into(self, buffer, nbytes, flags)[0]

    def recvfrom_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> tuple[int, Any]:
        with memoryview(buffer) as whole, whole.cast("B") as view:
            if nbytes > len(view):
                raise ValueError("buffer too small for requested bytes")
            data, sender = _receive(self, nbytes or len(view), flags)
            view[: len(data)] = data
        return len(data), sender and addresses.shown(_end(self), sender)

    def recvmsg(self, size: int, ancillary: int = 0, flags: int = 0) -> tuple[Any, ...]:
        data, sender = Socket.recvfrom(self, size, flags)
        return data, [], 0, sender

    def recvmsg_into(self, buffers: Any, ancillary: int = 0, flags: int = 0) -> tuple[Any, ...]:
        views = [memoryview(each).cast("B") for each in buffers]
        data, sender = Socket.recvfrom(self, sum(map(len, views)), flags)
        return scatter(data, views), [], 0, sender

    def send(self, data: Any, flags: int = 0) -> int:
        return _send(self, data, flags, None, whole=False)

    def sendall(self, data: Any, flags: int = 0) -> None:
        _send(self, data, flags, None, whole=True)

    def sendto(self, data: Any, *rest: Any) -> int:
        *flags, address = rest
        return _send(self, data, sum(flags), address, whole=False)

    def sendmsg(
        self, buffers: Iterable[Any], ancillary: Any = (), flags: int = 0, address: Any = None
    ) -> int:
        if list(ancillary):
            refuse("sends ancillary data on a socket")
        return _send(self, b"".join(buffers), flags, address, whole=False)


def _new_endpoint(family: int, kind: int) -> Endpoint:
    machine = running().process.machine
    if family not in (AF_INET, AF_INET6, AF_UNIX) or kind not in (SOCK_STREAM, SOCK_DGRAM):
        refuse(f"opens a socket of family {family} and type {kind}")
    if kind == SOCK_DGRAM:
        return Datagrams(machine, family)
    return (UnixStream if family == AF_UNIX else Tcp)(machine, family)


def _end(sock: Socket) -> Any:
    system_call()
    return sock._simulated_owner.find(sock._simulated_fd)


def _stream(sock: Socket) -> Tcp:
    if not isinstance(end := _end(sock), Tcp):
        raise failure(errno.EOPNOTSUPP)
    return end


def _timeout(sock: Socket, end: Endpoint, event: int, flags: int) -> float | None:
    if sock._simulated_timeout:
        return sock._simulated_timeout
    if flags & _socket.MSG_DONTWAIT or not end.blocking:
        return 0
    return socket_options.kernel_timeout(end, event)


def _patiently(sock: Socket, end: Endpoint, event: int, flags: int, attempt: Callable[[], T]) -> T:
    def while_open() -> T:
        # With a timeout Python waits first and calls afterwards, on whatever is left.
        if sock._simulated_timeout and sock._simulated_fd == -1:
            raise failure(errno.EBADF)
        return attempt()

    try:
        return end.patiently(event, while_open, _timeout(sock, end, event, flags))
    except TimeoutError as error:
        if error.errno is None and not sock._simulated_timeout:
            raise failure(errno.EAGAIN) from None
        raise


def _receive(sock: Socket, size: int, flags: int) -> tuple[bytes, Address | None]:
    if operator.index(size) < 0:
        raise ValueError("negative buffersize in recv")
    end, peek = _end(sock), bool(flags & _socket.MSG_PEEK)
    if not size:
        return b"", None
    if isinstance(end, Datagrams):
        return _patiently(sock, end, POLLIN, flags, lambda: end.receive(size, peek=peek))
    data = more = _patiently(sock, end, POLLIN, flags, lambda: end.read(size, peek=peek))
    while flags & _socket.MSG_WAITALL and end.blocking and not peek and more and len(data) < size:
        end.await_event(POLLIN, None)
        data += (more := end.read(size - len(data)) if end.inbox else b"")
    return data, None


def _send(sock: Socket, data: Any, flags: int, address: Any, *, whole: bool) -> int:
    if type(data) is not bytes:
        try:
            data = memoryview(data).tobytes()
        except TypeError:
            raise TypeError(
                f"a bytes-like object is required, not {type(data).__name__!r}"
            ) from None
    end = _end(sock)
    if isinstance(end, Datagrams):
        return end.send(data, None if address is None else addresses.of_peer(end, address))
    done: int = _patiently(sock, end, POLLOUT, flags, lambda: end.write(data))
    while done < len(data) and (whole or _timeout(sock, end, POLLOUT, flags) is None):
        rest = data[done : done + (4 << 20)]
        done += _patiently(sock, end, POLLOUT, flags, lambda: end.write(rest))  # noqa: B023
    return done


def _checked_timeout(seconds: float | None) -> float | None:
    if seconds is not None and seconds < 0:
        raise ValueError("Timeout value out of range")
    return None if seconds is None else float(seconds)


def socketpair(family: int = AF_UNIX, kind: int = SOCK_STREAM, proto: int = 0) -> tuple[Any, ...]:
    process = system_call()
    if family != AF_UNIX:
        raise failure(errno.EOPNOTSUPP)
    ends: tuple[Any, Any]
    if kind & ~_TYPE_FLAGS == SOCK_STREAM:
        ends = UnixStream.pair(process.machine)
    else:
        ends = Datagrams(process.machine, family), Datagrams(process.machine, family)
        ends[0].twin, ends[1].twin = ends[1], ends[0]
    return tuple(Socket(fileno=process.add(end)) for end in ends)


def getdefaulttimeout() -> float | None:
    return running().process.state.get("socket")


def setdefaulttimeout(seconds: float | None) -> None:
    running().process.state["socket"] = _checked_timeout(seconds)


FAKES = {
    "socket": Socket,
    "SocketType": Socket,
    "socketpair": socketpair,
    "getdefaulttimeout": getdefaulttimeout,
    "setdefaulttimeout": setdefaulttimeout,
    "dup": lambda fd: os.dup(fd),
    "close": lambda fd: os.close(fd),
    "sethostname": lambda name: refuse("sets the host's name"),
    "if_nameindex": lambda: [(1, "lo"), (2, "eth0")],
}
