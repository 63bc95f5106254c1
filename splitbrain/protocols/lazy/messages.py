"""What front ends and replicas say to each other."""

from splitbrain import message
from splitbrain.protocols.lazy.records import Ack, Cid, Record, Timestamp, Update

# A counter, and the replica that is the view's primary.
ViewId = tuple[int, int]
# One try at an immediate update: its view, and its number there.
Round = tuple[ViewId, int]
NO_VIEW: ViewId = (0, 0)
NO_ROUND: Round = (NO_VIEW, 0)
Boxes = tuple[tuple[int, tuple[int, ...]], ...]


@message
class Call:
    """`home` is the front end's preferred replica."""

    update: Update
    ack: Ack | None
    home: str


@message
class Query:
    prev: Timestamp
    boxes: tuple[int, ...]
    ack: Ack | None


@message
class WhoIsPrimary:
    pass


@message
class Reply:
    """A uid or a label. With None, the request had no effect. `primary` is the one in reach."""

    label: Timestamp | None
    value: tuple[tuple[int, ...], ...]
    primary: str | None


@message
class Undecided:
    """The update is recorded, but not yet stable or committed."""


@message
class Letter:
    """A message from one client to another, with the label that the front end added."""

    token: int | None
    label: Timestamp


@message
class FetchLetter:
    pass


@message
class Gossip:
    life: int
    ts: Timestamp
    records: tuple[Record, ...]
    view: ViewId
    leading: bool
    # Every round up to this one is over, and those that committed are within this many R records.
    resolved: tuple[Round, int]


@message
class Copy:
    """Asks a replica to record an update now, which makes it stable (4.2)."""

    gossip: Gossip


@message
class Copied:
    gossip: Gossip


@message
class Tail:
    """The forced and immediate updates that a replica holds and does not know to be committed."""

    view: ViewId
    end: int
    records: tuple[Record, ...]


@message
class Invite:
    gossip: Gossip


@message
class Accept:
    gossip: Gossip
    tail: Tail


@message
class PrePrepare:
    gossip: Gossip
    round: Round


@message
class PrePrepared:
    gossip: Gossip
    round: Round


@message
class Prepare:
    gossip: Gossip
    tail: Tail


@message
class Prepared:
    gossip: Gossip
    end: int


@message
class Promises:
    """What a replica must not forget about forced and immediate updates."""

    view: ViewId
    tail: Tail
    frozen: Round | None


@message
class Fence:
    """A replica has lost its state. Nothing that it said before this life counts any more."""

    replica: int
    life: int


@message
class FetchState:
    pass


@message
class Snapshot:
    rep_ts: Timestamp
    val_ts: Timestamp
    val: Boxes
    log: tuple[Record, ...]
    waiting: tuple[Record, ...]
    inval: tuple[Cid, ...]
    acks: tuple[Record, ...]
    forgotten: float
    ordered: Timestamp
    barrier: Timestamp
    promises: Promises
    lives: tuple[int, ...]
