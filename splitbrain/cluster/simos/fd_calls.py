"""The functions of `os` and `fcntl` that take a descriptor."""

from __future__ import annotations

import errno
import fcntl
import os
import posix
import struct
import termios
from collections.abc import Callable
from typing import Any

from splitbrain.cluster.simos.cpu import as_kernel, replace, running, system_call
from splitbrain.cluster.simos.descriptors import (
    Description,
    EventCounter,
    PipeReader,
    failure,
    scatter,
)
from splitbrain.cluster.simos.files import File
from splitbrain.cluster.simos.polling import fd_of

_LOCK_POLL = 0.001
_FLOCK = struct.Struct("hhqqi4x")


def _find(fd: int) -> Description:
    return system_call().find(fd)


def file_at(fd: Any, otherwise: int = errno.EINVAL) -> File:
    if not isinstance(found := _find(fd if isinstance(fd, int) else fd_of(fd)), File):
        raise failure(otherwise)
    return found


def _read(fd: int, size: int) -> bytes:
    if size < 0:
        raise failure(errno.EINVAL)
    return _find(fd).read_as_set(size)


def _readv(fd: int, buffers: Any) -> int:
    views = [memoryview(each).cast("B") for each in buffers]
    return scatter(_read(fd, sum(map(len, views))), views)


def _write(fd: int, data: Any) -> int:
    return _find(fd).write_as_set(memoryview(data).tobytes())


def _sendfile(out_fd: int, in_fd: int, offset: int | None, count: int) -> int:
    source = file_at(in_fd).fd
    at = posix.lseek(source, 0, os.SEEK_CUR) if offset is None else offset
    done = _write(out_fd, posix.pread(source, min(count, 1 << 20), at))
    if offset is None:
        posix.lseek(source, done, os.SEEK_CUR)
    return done


def _fallocate(fd: int, offset: int, length: int) -> None:
    if offset + length > _fstat(fd).st_size:
        file_at(fd).truncate(offset + length)


def _fstat(fd: int) -> os.stat_result:
    if isinstance(found := _find(fd), File):
        return posix.fstat(found.fd)
    return os.stat_result((found.file_type | 0o600, fd, 0, 1, os.getuid(), os.getgid(), 0, 0, 0, 0))


def _pipe(flags: int = 0) -> tuple[int, int]:
    process, reader = system_call(), PipeReader()
    reader.blocking = reader.writer.blocking = not flags & os.O_NONBLOCK
    return process.add(reader), process.add(reader.writer)


def _eventfd(initval: int, flags: int = 0) -> int:
    counter = EventCounter(initval, semaphore=bool(flags & os.EFD_SEMAPHORE))
    counter.blocking = not flags & os.EFD_NONBLOCK
    return system_call().add(counter)


def _dup(fd: int) -> int:
    process, found = running().process, _find(fd)
    if not isinstance(found, File):
        return process.add(found)
    again = File(found.machine, posix.dup(found.fd), found.path, found.flags)
    return process.add(again, again.fd)


def _dup2(fd: int, fd2: int, inheritable: bool = True) -> int:
    process = system_call()
    if fd != fd2:
        copy = process.fds.pop(_dup(fd))
        if fd2 in process.fds:
            process.close(fd2)
        process.fds[fd2] = copy
    return fd2


def _closerange(low: int, high: int) -> None:
    process = system_call()
    for fd in [each for each in process.fds if low <= each < high]:
        process.close(fd)


def _set_blocking(fd: int, blocking: bool) -> None:
    _find(fd).blocking = bool(blocking)


def _fcntl(source: Any, command: int, argument: Any = 0) -> Any:
    found = _find(fd := fd_of(source))
    if command == fcntl.F_GETFL:
        flags = found.flags if isinstance(found, File) else found.access
        return flags & ~os.O_NONBLOCK | (0 if found.blocking else os.O_NONBLOCK)
    if command == fcntl.F_SETFL:
        found.blocking = not argument & os.O_NONBLOCK
    elif command in (fcntl.F_DUPFD, fcntl.F_DUPFD_CLOEXEC):
        return _dup(fd)
    elif command in (fcntl.F_SETLK, fcntl.F_SETLKW):
        kind, whence, start, length = struct.unpack_from("hhqq", argument.ljust(32, b"\0"))
        _lock_range(file_at(fd), kind, command == fcntl.F_SETLKW, length, start, whence)
        return argument
    elif command not in (fcntl.F_GETFD, fcntl.F_SETFD):
        return fcntl.fcntl(file_at(fd).fd, command, argument)
    return fcntl.FD_CLOEXEC if command == fcntl.F_GETFD else 0


def _ioctl(source: Any, request: int, argument: Any = 0, mutate: bool = True) -> Any:
    found = _find(fd_of(source))
    if request != termios.FIONREAD or not hasattr(found, "inbox"):
        raise failure(errno.ENOTTY)
    count = struct.pack("i", len(found.inbox))
    if isinstance(argument, bytes | str):
        return count
    memoryview(argument).cast("B")[:4] = count
    return 0


def _insist(attempt: Callable[[], object], wait: bool) -> None:
    """A real wait for a lock would stop the very thread that has to release it."""
    while True:
        try:
            attempt()
            return
        except BlockingIOError:
            if not wait:
                raise
        running().sleep(_LOCK_POLL)


def _flock(fd: Any, operation: int) -> None:
    real = file_at(fd).fd
    _insist(lambda: fcntl.flock(real, operation | fcntl.LOCK_NB), not operation & fcntl.LOCK_NB)


def _lockf(fd: Any, cmd: int, len: int = 0, start: int = 0, whence: int = 0) -> None:
    kind = fcntl.F_RDLCK if cmd & fcntl.LOCK_SH else fcntl.F_WRLCK
    kind = fcntl.F_UNLCK if cmd == fcntl.LOCK_UN else kind
    _lock_range(file_at(fd), kind, not cmd & fcntl.LOCK_NB, len, start, whence)


def _lock_range(file: File, kind: int, wait: bool, length: int, start: int, whence: int) -> None:
    """These locks belong to a process, so each simulated one holds its own on a description."""
    process, inode = running().process, posix.fstat(file.fd).st_ino
    holders = process.lock_holders
    if inode not in holders:
        with as_kernel():
            fd = posix.open(f"/proc/self/fd/{file.fd}", os.O_RDWR if file.on_disk else os.O_RDONLY)
        holders[inode] = process.add(File(file.machine, fd, file.path, os.O_RDONLY), fd)
    request = _FLOCK.pack(kind, whence, start, length, 0)
    _insist(lambda: fcntl.fcntl(holders[inode], fcntl.F_OFD_SETLK, request), wait)


def install() -> None:
    replace(
        os,
        **dict.fromkeys(("fsync", "fdatasync"), lambda fd: file_at(fd).sync()),
        **dict.fromkeys(("pipe", "pipe2"), _pipe),
        read=_read,
        readv=_readv,
        write=_write,
        writev=lambda fd, buffers: _write(fd, b"".join(buffers)),
        pread=lambda fd, size, offset: posix.pread(file_at(fd, errno.ESPIPE).fd, size, offset),
        pwrite=lambda fd, data, offset: file_at(fd, errno.ESPIPE).write(bytes(data), offset),
        pwritev=lambda fd, buffers, offset, flags=0: file_at(fd).write(b"".join(buffers), offset),
        lseek=lambda fd, offset, whence: posix.lseek(file_at(fd, errno.ESPIPE).fd, offset, whence),
        ftruncate=lambda fd, length: file_at(fd).truncate(length),
        posix_fallocate=_fallocate,
        sendfile=_sendfile,
        fstat=_fstat,
        close=lambda fd: system_call().close(fd),
        closerange=_closerange,
        dup=_dup,
        dup2=_dup2,
        eventfd=_eventfd,
        eventfd_read=lambda fd: int.from_bytes(_read(fd, 8), "little"),
        eventfd_write=lambda fd, value: _write(fd, value.to_bytes(8, "little")) and None,
        get_blocking=lambda fd: _find(fd).blocking,
        set_blocking=_set_blocking,
        get_inheritable=lambda fd: not _find(fd),
        set_inheritable=lambda fd, inheritable: _find(fd) and None,
        isatty=lambda fd: False,
    )
    # Programs look for these before they use them, and do without.
    for name in ("copy_file_range", "splice", "memfd_create", "pidfd_open", "timerfd_create"):
        vars(os).pop(name, None)


FCNTL = {"fcntl": _fcntl, "ioctl": _ioctl, "flock": _flock, "lockf": _lockf}
