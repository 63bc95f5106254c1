"""`open`: Python's own buffers and text layer, over a simulated descriptor."""

from __future__ import annotations

import builtins
import errno
import io
import os
import posix
import stat
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from splitbrain.cluster.simos.cpu import CPU, Waitable, replace, running
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.files import File

if TYPE_CHECKING:
    from splitbrain.cluster.simos.process import Process

_FLAGS = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "a": os.O_CREAT | os.O_APPEND,
    "x": os.O_CREAT | os.O_EXCL,
}
_BUFFER = 4096


class Raw(io.RawIOBase):
    """Once its process is dead it swallows what it is given, so no buffer is ever flushed."""

    def __init__(self, process: Process, fd: int, mode: str, name: object, closefd: bool) -> None:
        self._process, self._fd = process, fd
        self.name, self.mode, self.closefd = name, mode, closefd

    def fileno(self) -> int:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        return self._fd

    def readable(self) -> bool:
        self.fileno()
        return "r" in self.mode or "+" in self.mode

    def writable(self) -> bool:
        self.fileno()
        return "r" not in self.mode or "+" in self.mode

    def seekable(self) -> bool:
        return isinstance(self._process.fds.get(self.fileno()), File)

    def readinto(self, buffer: Any) -> int | None:
        if not self.readable():
            raise io.UnsupportedOperation("File not open for reading")
        view = memoryview(buffer).cast("B")
        try:
            data = self._process.find(self.fileno()).read_as_set(len(view))
        except BlockingIOError:
            return None
        view[: len(data)] = data
        return len(data)

    def write(self, data: Any) -> int | None:
        fd, data = self.fileno(), memoryview(data).tobytes()
        if not self.writable():
            raise io.UnsupportedOperation("File not open for writing")
        try:
            return self._process.find(fd).write_as_set(data) if self._process.alive else len(data)
        except BlockingIOError:
            return None

    def seek(self, offset: int, whence: int = 0) -> int:
        return posix.lseek(self._file().fd, offset, whence)

    def tell(self) -> int:
        return self.seek(0, os.SEEK_CUR)

    def truncate(self, size: int | None = None) -> int:
        if not self.writable():
            raise io.UnsupportedOperation("File not open for writing")
        self._file().truncate(size := self.tell() if size is None else size)
        return size

    def close(self) -> None:
        if not self.closed:
            super().close()
            if self.closefd and self._process.alive:
                self._process.close(self._fd)

    def _file(self) -> File:
        if not isinstance(found := self._process.find(self.fileno()), File):
            raise failure(errno.ESPIPE)
        return found


class _Turns:
    """A buffer's own lock knows only real threads, and would take a second one for re-entry."""

    user: object = None
    free: Waitable | None = None


def _in_turn(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: _Turns, /, *args: Any) -> Any:
        thread = CPU.thread
        if thread is None or self.user is thread:
            return method(self, *args)
        if self.user is not None:
            self.free = self.free or Waitable()
            thread.wait(lambda: self.user is None, (self.free,))
        self.user = thread
        try:
            return method(self, *args)
        finally:
            self.user = None
            if self.free is not None:
                self.free.changed()

    return call


def _shared_by_threads(buffer: type) -> Any:
    names = ["read", "read1", "readinto", "readinto1", "readline", "peek", "write", "flush"]
    names += ["seek", "truncate", "close"]
    methods = {name: _in_turn(getattr(buffer, name)) for name in names if hasattr(buffer, name)}
    return type(buffer.__name__, (buffer, _Turns), methods)


BUFFERS = {
    kind.__name__: _shared_by_threads(kind)
    for kind in (io.BufferedReader, io.BufferedWriter, io.BufferedRandom)
}


def _raw(file: Any, mode: str = "r", closefd: bool = True, opener: Any = None) -> Raw:
    process = running().process
    [how] = [each for each in mode if each in _FLAGS]
    if isinstance(file, int):
        fd = file
    else:
        if not closefd:
            raise ValueError("Cannot use closefd=False with file name")
        access = os.O_RDWR if "+" in mode else os.O_RDONLY if how == "r" else os.O_WRONLY
        file, flags = os.fspath(file), access | _FLAGS[how] | os.O_CLOEXEC
        fd = opener(file, flags) if opener else os.open(file, flags, 0o666)
    if stat.S_ISDIR(os.fstat(fd).st_mode):
        if fd is not file:
            os.close(fd)
        raise failure(errno.EISDIR, file)
    shown = f"{'r' if how == 'w' else how}b+" if "+" in mode else f"{how}b"
    raw = Raw(process, fd, shown, file, closefd)
    if how == "a" and raw.seekable():
        raw.seek(0, os.SEEK_END)
    return raw


def _open(
    file: Any,
    mode: str = "r",
    buffering: int = -1,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    closefd: bool = True,
    opener: Any = None,
) -> Any:
    letters, binary = set(mode), "b" in mode
    if letters - set("rwax+bt") or len(letters) < len(mode) or letters >= {"b", "t"}:
        raise ValueError(f"invalid mode: {mode!r}")
    if len(letters & set(_FLAGS)) != 1:
        raise ValueError("must have exactly one of create/read/write/append mode")
    if binary and (encoding, errors, newline) != (None, None, None):
        raise ValueError("binary mode doesn't take an encoding, errors or newline argument")
    stream: Any = _raw(file, mode, closefd, opener)
    if not buffering and not binary:
        stream.close()
        raise ValueError("can't have unbuffered text I/O")
    if buffering:
        kind = "Random" if "+" in mode else "Reader" if "r" in mode else "Writer"
        stream = BUFFERS[f"Buffered{kind}"](stream, buffering if buffering > 1 else _BUFFER)
    if not binary:
        stream = io.TextIOWrapper(stream, encoding, errors, newline, buffering == 1)
        stream.mode = mode
    if buffering and stream.writable():
        # An orderly exit flushes these.
        unflushed = running().process.state.setdefault("io", weakref.WeakValueDictionary())
        unflushed[stream.fileno()] = stream
    return stream


def standard_streams(process: Process) -> dict[str, Any]:
    """Unbuffered, so that a line is in the log, and can set off a fault, once it is printed."""
    streams = {}
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        raw: Any = Raw(process, fd, "wb" if fd else "rb", f"<{name}>", closefd=False)
        text: Any = io.TextIOWrapper(
            raw if fd else io.BufferedReader(raw), "utf-8", "backslashreplace", write_through=True
        )
        text.mode = "w" if fd else "r"
        streams[name] = streams[f"__{name}__"] = text
    return streams


class _AsFileIO(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, Raw | _FileIO)

    def __call__(cls, *args: Any, **named: Any) -> Any:
        if cls.__name__ != "FileIO" or CPU.thread is None:
            return super().__call__(*args, **named)
        return _raw(*args, **named)


_FileIO = io.FileIO


def install() -> None:
    replace(builtins, open=_open)
    vars(io).update(open=builtins.open, FileIO=_AsFileIO("FileIO", (_FileIO,), {}))
