"""Multipart timestamps and log records (3.1.1, figure 3-2)."""

from operator import le

from splitbrain import message

# A part for each replica, and a last one for R, the imagined replica that runs forced updates.
Timestamp = tuple[int, ...]
R = -1
# A front end's crash count and its count of calls. With its name, that is a call identifier.
CallNumber = tuple[float, int]
Cid = tuple[str, CallNumber]
# A mailbox, and the entry that an update adds to it.
Operation = tuple[int, int]

CAUSAL, FORCED, IMMEDIATE = "causal", "forced", "immediate"


def merge(one: Timestamp, other: Timestamp) -> Timestamp:
    return tuple(map(max, one, other))


def covers(label: Timestamp, ts: Timestamp) -> bool:
    return all(map(le, ts, label))


def with_part(ts: Timestamp, part: int, count: int) -> Timestamp:
    parts = list(ts)
    parts[part] = count
    return tuple(parts)


@message
class Update:
    kind: str
    prev: Timestamp
    op: Operation
    cid: Cid
    time: float


@message
class Ack:
    """The front end will never again send this call, nor any earlier one of any of its lives."""

    cid: Cid
    time: float


@message
class Record:
    """`origin` is the part of the timestamp that was advanced for it."""

    origin: int
    ts: Timestamp
    body: Update | Ack

    @property
    def number(self) -> int:
        return self.ts[self.origin]
