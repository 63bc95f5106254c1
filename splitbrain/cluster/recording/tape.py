"""The form of a recording: a line of JSON for each input, written before the input is acted on.

A line is [number, monotonic ns, wall ns, digest, kind, details...], where `digest` covers the
node's outputs so far. Line 0 begins a life, with its incarnation and its files.
"""

import mmap
import os
from collections.abc import Callable

FILE = "inputs.jsonl"
# Past this, a node's recording stops, and its run goes on.
MAX_BYTES = 128 << 20
# A kill may cut a line short, so each life begins on a fresh one.
_NEW_LIFE = b"\n[0,"
_CHUNK = 1 << 16


class MappedFile:
    """Appends with no system call. The kernel keeps the pages when the process is killed.

    It grows by chunks, so a life's last line is followed by zeros.
    """

    def __init__(self, path: str) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        self.size = -(-os.fstat(self._file).st_size // _CHUNK) * _CHUNK
        self._map: mmap.mmap | None = None
        self._free = 0

    def write(self, data: bytes) -> None:
        while self._map is None or len(data) > self._free:
            if self._map is not None:
                self._map.write(data[: self._free])
                data = data[self._free :]
            # On a full disk this raises, where a write to a hole would kill the process.
            os.posix_fallocate(self._file, self.size, _CHUNK)
            self._map, self._free = mmap.mmap(self._file, _CHUNK, offset=self.size), _CHUNK
            self.size += _CHUNK
        self._free -= self._map.write(data)


class Tape:
    def __init__(
        self,
        write: Callable[[bytes], object],
        room: int = MAX_BYTES,
        on_failure: Callable[[str], object] = len,
    ) -> None:
        self._write, self._room, self._on_failure, self._number = write, room, on_failure, 0

    def add(self, monotonic: int, wall: int, digest: int, rest: bytes) -> None:
        if self._room < 0:
            return
        line = b"[%d,%d,%d,%d,%b]\n" % (self._number, monotonic, wall, digest, rest)
        self._room -= len(line)
        if self._room < 0:
            why = b'"cut","it had grown too large"'
            line = b"[%d,%d,%d,%d,%b]\n" % (self._number, monotonic, wall, digest, why)
        try:
            self._write(line if self._number else b"\n" + line)
        except OSError as error:
            # A full disk must not pass for a crash of the program.
            self._room = -1
            self._on_failure(str(error))
        self._number += 1

    def cut(self, monotonic: int, wall: int, digest: int, why: str) -> None:
        """What follows could not be run again, so it is left out."""
        self.add(monotonic, wall, digest, b'"cut","%b"' % why.encode())
        self._room = -1


def lives_of(written: bytes) -> list[bytes]:
    """The whole lines of each life."""
    lives = (_NEW_LIFE[1:] + life.partition(b"\0")[0] for life in written.split(_NEW_LIFE)[1:])
    return [whole for life in lives if (whole := life[: life.rfind(b"\n") + 1])]
