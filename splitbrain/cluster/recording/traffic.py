"""Pairs what the nodes of a recording sent with what arrived, for the message diagram."""

from bisect import bisect_right
from collections import defaultdict

from splitbrain.cluster.base import TraceEvent

# A sender, a receiver and the hash of a frame.
_Key = tuple[str, str, int]


class Traffic:
    def __init__(self) -> None:
        self._names: dict[_Key, str] = {}
        self._sent: defaultdict[_Key, list[float]] = defaultdict(list)
        self._arrived: list[tuple[_Key, float]] = []
        self._synced: list[tuple[float, str]] = []

    def sent(self, time: float, sender: str, to: str, name: str, frame: bytes) -> None:
        self._names[key := (sender, to, hash(frame))] = name
        self._sent[key].append(time)

    def arrived(self, time: float, sender: str, to: str, frame: bytes) -> None:
        self._arrived.append(((sender, to, hash(frame)), time))

    def synced(self, time: float, node: str) -> None:
        self._synced.append((time, node))

    def trace(self, origin: float) -> list[TraceEvent]:
        """Of equal messages, the last one sent that had not yet arrived is taken to be the one."""
        events = [(round(at - origin, 6), "sync", n, n, "", 0.0) for at, n in self._synced]
        unseen = {key: list(times) for key, times in self._sent.items()}
        for key, arrival in self._arrived:
            if times := unseen.get(key) or self._sent.get(key, [])[:]:
                sent = times.pop(max(0, bisect_right(times, arrival) - 1))
                began, ended = round(sent - origin, 6), round(max(sent, arrival) - origin, 6)
                events.append((began, "send", *key[:2], self._names[key], ended))
        for key, times in unseen.items():
            events += [
                (round(at - origin, 6), "drop", *key[:2], self._names[key], 0.0) for at in times
            ]
        return sorted(event for event in events if event[0] >= 0)
