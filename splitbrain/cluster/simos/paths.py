"""The functions of `os` that take a path."""

from __future__ import annotations

import errno
import os
import posix
from collections.abc import Callable, Iterator
from typing import Any, Self

from splitbrain.cluster.simos.cpu import as_kernel, replace, running, system_call
from splitbrain.cluster.simos.descriptors import Entropy, failure
from splitbrain.cluster.simos.files import File, sync
from splitbrain.cluster.simos.guard import WRITING, confine

_STANDARD = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}


def real_fd(fd: int) -> int:
    """C code may have opened it, and then the table does not have it."""
    found = running().process.fds.get(fd)
    if found is not None and not isinstance(found, File):
        raise failure(errno.EINVAL)
    return fd if found is None else found.fd


def _usable(path: Any, dir_fd: int | None = None) -> Any:
    """What the real call can take in place of a path and a directory's descriptor."""
    if isinstance(path, int):
        return real_fd(path)
    path = os.fspath(path)
    if dir_fd is not None:
        return os.path.join(f"/proc/self/fd/{real_fd(dir_fd)}", os.fsdecode(path))
    if isinstance(path, str) and path.startswith("/proc/"):
        return path.replace(f"/proc/{running().process.pid}", "/proc/self", 1)
    return path


def _name(path: Any) -> str:
    """The absolute name of a directory's entry, which may itself be a link."""
    head, tail = os.path.split(os.fsdecode(path).rstrip("/") or "/")
    with as_kernel():
        return os.path.normpath(os.path.join(os.path.realpath(head), tail))


def open_fd(path: Any, flags: int, mode: int = 0o777, *, dir_fd: int | None = None) -> int:
    process, path = system_call(), _usable(os.fspath(path), dir_fd)
    if path in _STANDARD:
        return process.add(process.find(_STANDARD[path]))
    if path in ("/dev/urandom", "/dev/random"):
        return process.add(Entropy())
    if flags & os.O_TMPFILE == os.O_TMPFILE:
        raise failure(errno.EOPNOTSUPP, path)
    if not process.alive:
        raise failure(errno.EIO, path)
    with as_kernel():
        full = os.path.realpath(os.fsdecode(path))
    if flags & WRITING:
        confine(full)
    with as_kernel():
        new = flags & os.O_CREAT and not os.path.exists(full)
        fd = posix.open(path, flags & ~(os.O_TRUNC | os.O_SYNC), mode)
        file = File(process.machine, fd, full, flags)
        if new:
            process.machine.storage.created(full)
            file.touch()
    process.add(file, fd)
    if flags & os.O_TRUNC and file.recorded and not new:
        file.truncate(0)
    return fd


def _rename(src: Any, dst: Any, *, src_dir_fd: Any = None, dst_dir_fd: Any = None) -> None:
    machine = system_call().machine
    src, dst = _usable(src, src_dir_fd), _usable(dst, dst_dir_fd)
    old, new = confine(_name(src)), confine(_name(dst))
    machine.file_moment("before-rename", new)
    with as_kernel():
        with machine.storage.removing(new):
            posix.rename(src, dst)
        machine.storage.renamed(old, new)
    machine.file_moment("after-rename", new)


def _removing(real: Callable[[Any], None]) -> Callable[..., None]:
    def remove(path: Any, *, dir_fd: int | None = None) -> None:
        storage, path = system_call().machine.storage, _usable(path, dir_fd)
        name = confine(_name(path)) if os.path.lexists(path) else _name(path)
        with as_kernel(), storage.removing(name):
            real(path)

    return remove


def _mkdir(path: Any, mode: int = 0o777, *, dir_fd: int | None = None) -> None:
    machine, path = system_call().machine, _usable(path, dir_fd)
    name = _name(path) if os.path.lexists(path) else confine(_name(path))
    with as_kernel():
        posix.mkdir(path, mode)
        posix.utime(path, (machine.wall_time(),) * 2)
        machine.storage.created(name)


def _link(
    src: Any, dst: Any, *, src_dir_fd: Any = None, dst_dir_fd: Any = None, follow_symlinks: Any = 1
) -> None:
    src, dst = _usable(src, src_dir_fd), _usable(dst, dst_dir_fd)
    posix.link(src, dst, follow_symlinks=follow_symlinks)
    system_call().machine.storage.linked(_name(dst))


def _symlink(src: Any, dst: Any, target_is_directory: bool = False, *, dir_fd: Any = None) -> None:
    posix.symlink(src, dst := _usable(dst, dir_fd))
    system_call().machine.storage.linked(_name(dst))


def _truncate(path: Any, length: int) -> None:
    fd = os.dup(path) if isinstance(path, int) else open_fd(path, os.O_WRONLY)
    try:
        os.ftruncate(fd, length)
    finally:
        os.close(fd)


def _utime(path: Any, times: Any = None, *, dir_fd: int | None = None, **rest: Any) -> None:
    if times is None and "ns" not in rest:
        times = (system_call().machine.wall_time(),) * 2
    posix.utime(_usable(path, dir_fd), times, **rest)


def _stat(path: Any, *, dir_fd: int | None = None, follow_symlinks: bool = True) -> Any:
    if isinstance(path, int):
        return os.fstat(path)
    system_call()
    return posix.stat(_usable(path, dir_fd), follow_symlinks=follow_symlinks)


def _chdir(path: Any) -> None:
    posix.chdir(_usable(path))
    running().process.directory = posix.getcwd()


def _plain(real: Callable[..., Any]) -> Callable[..., Any]:
    def call(path: Any, *args: Any, dir_fd: int | None = None, **named: Any) -> Any:
        return real(_usable(path, dir_fd), *args, **named)

    return call


class _Entries:
    """`scandir`, in the order of the names: the file system's own differs from run to run."""

    def __init__(self, path: Any = ".") -> None:
        with posix.scandir(_usable(path or ".")) as entries:
            self._left = iter(sorted(entries, key=lambda entry: entry.name))

    def __iter__(self) -> Iterator[Any]:
        return self

    def __next__(self) -> Any:
        return next(self._left)

    def __enter__(self) -> Self:
        return self

    def close(self, *error: object) -> None:
        self._left = iter(())

    __exit__ = close


def install() -> None:
    replace(
        os,
        **dict.fromkeys(("rename", "replace"), _rename),
        **dict.fromkeys(("unlink", "remove"), _removing(posix.unlink)),
        **dict.fromkeys(("chdir", "fchdir"), _chdir),
        **{name: _plain(getattr(posix, name)) for name in ("chmod", "lstat", "readlink", "access")},
        # Every process has the user's own identity, so there is no one to give a file to.
        **dict.fromkeys(("chown", "fchown", "lchown"), lambda *args, **named: None),
        open=open_fd,
        rmdir=_removing(posix.rmdir),
        mkdir=_mkdir,
        link=_link,
        symlink=_symlink,
        truncate=_truncate,
        utime=_utime,
        stat=_stat,
        scandir=_Entries,
        listdir=lambda path=".": sorted(posix.listdir(_usable(path or "."))),
        sync=lambda: sync(system_call().machine, None, ""),
    )
