"""What a file descriptor refers to, and the simplest such things: pipes and the console."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable
from select import POLLERR, POLLHUP, POLLIN, POLLOUT
from typing import TYPE_CHECKING, TypeVar

from splitbrain.cluster.simos.cpu import IDLE_CALL, Waitable, running

if TYPE_CHECKING:
    from splitbrain.cluster.simos.process import Process

T = TypeVar("T")

_PIPE_SIZE, _ATOMIC_WRITE = 65536, 4096
_LONGEST_LINE = 10_000


def failure(number: int, *path: object) -> OSError:
    return OSError(number, os.strerror(number), *path)


def scatter(data: bytes, views: list[memoryview]) -> int:
    rest = data
    for view in views:
        part, rest = rest[: len(view)], rest[len(view) :]
        view[: len(part)] = part
    return len(data)


class Description(Waitable):
    """`read` and `write` never block: they raise `BlockingIOError`, and `patiently` waits."""

    file_type = stat.S_IFCHR
    access = os.O_RDWR

    def __init__(self) -> None:
        super().__init__()
        self.references = 0
        self.blocking = True

    def events(self) -> int:
        return POLLIN | POLLOUT

    def read(self, size: int) -> bytes:
        raise failure(errno.EBADF)

    def write(self, data: bytes) -> int:
        raise failure(errno.EBADF)

    def release(self) -> None:
        """The last descriptor for it was closed."""

    def drop(self) -> None:
        self.references -= 1
        if not self.references:
            self.release()

    def patiently(self, event: int, attempt: Callable[[], T], timeout: float | None) -> T:
        """Try until it need not block. A timeout of 0 tries once."""
        deadline = None
        while True:
            try:
                return attempt()
            except BlockingIOError:
                thread = running()
                if timeout == 0:
                    thread.spend(IDLE_CALL)
                    raise
            if timeout is not None:
                now = thread.process.machine.now()
                deadline = now + timeout if deadline is None else deadline
                timeout = max(deadline - now, 1e-9)
            if not self.await_event(event, timeout):
                raise TimeoutError("timed out")

    def await_event(self, event: int, timeout: float | None) -> bool:
        thread, wanted = running(), event | POLLERR | POLLHUP
        # As on Linux, closing a descriptor does not end a call that is blocked on it.
        self.references += 1
        thread.process.pinned.append(self)
        try:
            return bool(thread.wait(lambda: self.events() & wanted, (self,), timeout))
        finally:
            thread.process.pinned.remove(self)
            self.drop()

    def read_as_set(self, size: int) -> bytes:
        return self.patiently(POLLIN, lambda: self.read(size), None if self.blocking else 0)

    def write_as_set(self, data: bytes) -> int:
        timeout = None if self.blocking else 0
        done = self.patiently(POLLOUT, lambda: self.write(data), timeout)
        while self.blocking and done < len(data):
            done += self.patiently(POLLOUT, lambda: self.write(data[done:]), None)  # noqa: B023
        return done


class Lines:
    """Cuts what is written into lines."""

    def __init__(self) -> None:
        self.rest = b""

    def feed(self, data: bytes) -> list[str]:
        *lines, self.rest = (self.rest + data).split(b"\n")
        self.rest = self.rest[:_LONGEST_LINE]
        return [line[:_LONGEST_LINE].decode(errors="replace") for line in lines]


class Console(Description):
    """Empty as input. As output it is the node's log."""

    def __init__(self, process: Process) -> None:
        super().__init__()
        self._process, self._lines = process, Lines()
        # Set by whoever wants the output for itself.
        self.captured: list[str] | None = None

    def read(self, size: int) -> bytes:
        return b""

    def write(self, data: bytes) -> int:
        for line in self._lines.feed(data):
            if self.captured is not None:
                self.captured.append(line + "\n")
            else:
                self._process.machine.print(line)
        return len(data)

    def finish(self) -> None:
        if self._lines.rest:
            self.write(b"\n")


class Entropy(Description):
    """/dev/urandom"""

    def read(self, size: int) -> bytes:
        return running().process.entropy.randbytes(size)


class PipeReader(Description):
    file_type, access = stat.S_IFIFO, os.O_RDONLY

    def __init__(self) -> None:
        super().__init__()
        self.buffer = bytearray()
        self.writer = PipeWriter(self)

    def events(self) -> int:
        return (POLLIN if self.buffer else 0) | (0 if self.writer.references else POLLHUP)

    def read(self, size: int) -> bytes:
        if size and not self.buffer and self.writer.references:
            raise failure(errno.EAGAIN)
        data = bytes(self.buffer[:size])
        del self.buffer[:size]
        self.writer.changed()
        return data

    def release(self) -> None:
        self.writer.changed()


class PipeWriter(Description):
    file_type, access = stat.S_IFIFO, os.O_WRONLY

    def __init__(self, reader: PipeReader) -> None:
        super().__init__()
        self._reader = reader

    def events(self) -> int:
        room = len(self._reader.buffer) <= _PIPE_SIZE - _ATOMIC_WRITE
        return (POLLOUT if room else 0) | (0 if self._reader.references else POLLERR)

    def write(self, data: bytes) -> int:
        if not data:
            return 0
        if not self._reader.references:
            raise running().process.signals.broken_pipe()
        room = _PIPE_SIZE - len(self._reader.buffer)
        if room < min(len(data), _ATOMIC_WRITE):
            raise failure(errno.EAGAIN)
        self._reader.buffer += data[:room]
        self._reader.changed()
        return min(room, len(data))

    def release(self) -> None:
        self._reader.changed()


class EventCounter(Description):
    """eventfd"""

    def __init__(self, count: int, *, semaphore: bool) -> None:
        super().__init__()
        self._count, self._semaphore = count, semaphore

    def events(self) -> int:
        return POLLOUT | (POLLIN if self._count else 0)

    def read(self, size: int) -> bytes:
        if not self._count:
            raise failure(errno.EAGAIN)
        taken = 1 if self._semaphore else self._count
        self._count -= taken
        return taken.to_bytes(8, "little")

    def write(self, data: bytes) -> int:
        self._count += int.from_bytes(data[:8], "little")
        self.changed()
        return 8
