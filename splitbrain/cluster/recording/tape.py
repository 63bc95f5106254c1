"""The form of a recording: a line of JSON for each input, written before the input is acted on.

A line is [number, monotonic ns, wall ns, digest, kind, details...], where `digest` covers the
node's outputs so far. Line 0 begins a life, with its incarnation and its files.
"""

from collections.abc import Callable

FILE = "inputs.jsonl"
# Past this, a node's recording stops, and its run goes on.
MAX_BYTES = 128 << 20
# A kill may cut a line short, so each life begins on a fresh one.
_NEW_LIFE = b"\n[0,"


class Tape:
    def __init__(self, write: Callable[[bytes], object], room: int = MAX_BYTES) -> None:
        self._write, self._room, self._number = write, room, 0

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
        except OSError:
            # A full disk must not pass for a crash of the program.
            self._room = -1
        self._number += 1

    def cut(self, monotonic: int, wall: int, digest: int, why: str) -> None:
        """What follows could not be run again, so it is left out."""
        self.add(monotonic, wall, digest, b'"cut","%b"' % why.encode())
        self._room = -1


def lives_of(written: bytes) -> list[bytes]:
    """The whole lines of each life."""
    lives = (_NEW_LIFE[1:] + life for life in written.split(_NEW_LIFE)[1:])
    return [whole for life in lives if (whole := life[: life.rfind(b"\n") + 1])]
