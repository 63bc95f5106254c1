"""`select`, `poll` and `epoll`."""

from __future__ import annotations

import errno
from collections.abc import Callable, Iterable, Iterator
from select import EPOLLET, EPOLLONESHOT, POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLPRI
from typing import Any, Self, TypeVar

from splitbrain.cluster.simos.cpu import CPU, IDLE_CALL, Waitable, running, system_call
from splitbrain.cluster.simos.descriptors import Description, failure
from splitbrain.cluster.simos.files import File

T = TypeVar("T")

_ALWAYS = POLLERR | POLLHUP
_SELECTED = (POLLIN | _ALWAYS, POLLOUT | POLLERR, POLLPRI)
_DEFAULT = POLLIN | POLLPRI | POLLOUT


def fd_of(source: Any) -> int:
    if not isinstance(source, int):
        if not hasattr(source, "fileno"):
            raise TypeError("argument must be an int, or have a fileno() method.")
        source = source.fileno()
    if source < 0:
        raise ValueError(f"file descriptor cannot be a negative integer ({source})")
    return int(source)


class _Each:
    """Iterates afresh each time, since another thread may change what is watched."""

    def __init__(self, source: Callable[[], Iterator[Waitable]]) -> None:
        self._source = source

    def __iter__(self) -> Iterator[Waitable]:
        return self._source()


def _await(scan: Callable[[], T], sources: Iterable[Waitable], timeout: float | None) -> T:
    if timeout != 0:
        return running().wait(scan, sources, timeout)
    if not (found := scan()):
        running().spend(IDLE_CALL)
    return found


def select(
    readers: Iterable[Any], writers: Iterable[Any], others: Iterable[Any], timeout: Any = None, /
) -> tuple[list[Any], ...]:
    if timeout is not None and timeout < 0:
        raise ValueError("timeout must be non-negative")
    process = system_call()
    asked = [[(each, fd_of(each)) for each in group] for group in (readers, writers, others)]
    groups = [[(each, process.find(fd)) for each, fd in group] for group in asked]

    def scan() -> tuple[list[Any], ...] | None:
        found = tuple(
            [each for each, description in group if description.events() & wanted]
            for group, wanted in zip(groups, _SELECTED, strict=True)
        )
        return found if any(found) else None

    sources = [description for group in groups for _, description in group]
    return _await(scan, sources, timeout) or ([], [], [])


class Poll:
    def __init__(self) -> None:
        self._wanted: dict[int, int] = {}

    def register(self, fd: Any, eventmask: int = _DEFAULT, /) -> None:
        self._wanted[fd_of(fd)] = eventmask

    def modify(self, fd: Any, eventmask: int, /) -> None:
        if fd_of(fd) not in self._wanted:
            raise failure(errno.ENOENT)
        self.register(fd, eventmask)

    def unregister(self, fd: Any, /) -> None:
        del self._wanted[fd_of(fd)]

    def poll(self, timeout: float | None = None, /) -> list[tuple[int, int]]:
        fds, wanted = system_call().fds, list(self._wanted.items())

        def scan() -> list[tuple[int, int]]:
            return [
                (fd, events)
                for fd, mask in wanted
                if (events := fds[fd].events() & (mask | _ALWAYS) if fd in fds else POLLNVAL)
            ]

        seconds = None if timeout is None or timeout < 0 else -(-timeout // 1) / 1000
        return _await(scan, [fds[fd] for fd, _ in wanted if fd in fds], seconds)


class _Interests(Description):
    def __init__(self) -> None:
        super().__init__()
        # By descriptor: what it refers to, the mask, and its changes when it was last reported.
        self.entries: dict[int, list[Any]] = {}

    def ready(self) -> list[tuple[int, int]]:
        return [
            (fd, events)
            for fd, (description, mask, seen) in self.entries.items()
            if description.references
            and mask is not None
            and (events := description.events() & (mask | _ALWAYS))
            and not (mask & EPOLLET and seen == description.changes)
        ]

    def events(self) -> int:
        return POLLIN if self.ready() else 0

    def sources(self) -> Iterator[Waitable]:
        yield self
        for entry in self.entries.values():
            yield entry[0]


class Epoll:
    def __init__(self, sizehint: int = -1, flags: int = 0) -> None:
        self._interests, self._fd = _Interests(), -1
        # `selectors` tries one out when it is imported, which is before any process runs.
        if CPU.thread is not None:
            self._process = CPU.thread.process
            self._fd = self._process.add(self._interests)

    @property
    def closed(self) -> bool:
        return self._fd == -1

    def fileno(self) -> int:
        if self.closed:
            raise ValueError("I/O operation on closed epoll object")
        return self._fd

    def close(self) -> None:
        fd, self._fd = self._fd, -1
        if fd != -1 and self._process.fds.get(fd) is self._interests:
            self._process.close(fd)

    __del__ = close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def register(self, fd: Any, eventmask: int = _DEFAULT) -> None:
        self._set(fd, eventmask, known=False)

    def modify(self, fd: Any, eventmask: int) -> None:
        self._set(fd, eventmask, known=True)

    def unregister(self, fd: Any) -> None:
        self._set(fd, 0, known=True)
        del self._interests.entries[fd_of(fd)]

    def poll(self, timeout: float | None = None, maxevents: int = -1) -> list[tuple[int, int]]:
        self.fileno()
        system_call()
        interests = self._interests
        seconds = None if timeout is None or timeout < 0 else -(-timeout // 1e-3) / 1000
        found = _await(interests.ready, _Each(interests.sources), seconds)
        found = found[:maxevents] if maxevents > 0 else found
        for fd, _ in found:
            entry = interests.entries[fd]
            entry[1:] = None if entry[1] & EPOLLONESHOT else entry[1], entry[0].changes
        return found

    def _set(self, source: Any, mask: int, *, known: bool) -> None:
        self.fileno()
        fd, entries = fd_of(source), self._interests.entries
        description = self._process.find(fd)
        if isinstance(description, File):
            raise failure(errno.EPERM)
        if known != (fd in entries and entries[fd][0] is description):
            raise failure(errno.ENOENT if known else errno.EEXIST)
        entries[fd] = [description, mask, -1]
        self._interests.changed()


FAKES = {"select": select, "poll": Poll, "epoll": Epoll}
