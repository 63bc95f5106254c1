"""What the controller and an agent exchange: frames, each of a JSON head and a body of bytes."""

import json
import re
import struct
from collections import deque
from typing import Any

Head = dict[str, Any]

# What comes before this on a stream is a login script's chatter.
GREETING = b"\0splitbrain agent\0"
# Files in the run's directory.
LIBRARY, SOCKET, PID, LOG, CLOCK = (
    "splitbrain.zip",
    "agent.sock",
    "agent.pid",
    "node.log",
    "faketime",
)
# `TMPDIR` in our image: on the run's volume, so that a program can rename from it into its data.
SCRATCH = ".tmp"
# Where a container of the user's own image finds the /usr of ours.
RUNTIME = "/.splitbrain"
# The chain whose packets the agent holds back, and the mark of the copies that it makes.
QUEUE_CHAIN, COPY_MARK = "held", 0x5B1A
# Words of this form before a command set its environment, as in a shell.
ASSIGNMENT = re.compile(r"[A-Za-z_]\w*=", re.ASCII)

_SIZES = struct.Struct("<II")


def pack(head: Head, body: bytes = b"") -> bytes:
    text = json.dumps(head).encode()
    return _SIZES.pack(len(text), len(body)) + text + body


class Unpacker:
    def __init__(self) -> None:
        self._data = bytearray()

    def feed(self, data: bytes) -> list[tuple[Head, bytes]]:
        self._data += data
        frames = []
        while len(self._data) >= _SIZES.size:
            head_size, body_size = _SIZES.unpack_from(self._data)
            middle = _SIZES.size + head_size
            if len(self._data) < (end := middle + body_size):
                break
            head = json.loads(self._data[_SIZES.size : middle])
            frames.append((head, bytes(self._data[middle:end])))
            del self._data[:end]
        return frames


class Ledger:
    """Keeps frames until they are confirmed, so that a new connection loses and repeats none.

    A receipt is not counted itself. Each side begins a connection with one.
    """

    def __init__(self) -> None:
        self.unconfirmed: deque[bytes] = deque()
        self.received = 0
        self._confirmed = 0

    def receipt(self) -> bytes:
        return pack({"op": "receipt", "count": self.received})

    def confirm(self, count: int) -> None:
        while self._confirmed < count:
            self.unconfirmed.popleft()
            self._confirmed += 1
