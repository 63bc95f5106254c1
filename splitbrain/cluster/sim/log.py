"""The log of a simulated node."""

from collections import deque

from splitbrain.cluster.base import MAX_LOG_BYTES

_LONGEST_ENTRY = 10_000


class Log:
    def __init__(self) -> None:
        self._entries: deque[str] = deque()
        self._size = 0

    def add(self, time: float, text: str) -> None:
        self._entries.append(f"{time:10.4f} {str(text)[:_LONGEST_ENTRY]}\n")
        self._size += len(self._entries[-1])
        while self._size > MAX_LOG_BYTES:
            self._size -= len(self._entries.popleft())

    def __str__(self) -> str:
        return "".join(self._entries)
