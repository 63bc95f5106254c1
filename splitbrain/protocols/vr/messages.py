"""What cohorts and clients say to each other. `group` picks the cohort on the receiving node."""

from typing import Any

from splitbrain import message
from splitbrain.protocols.transactions.steps import Path, Step
from splitbrain.protocols.vr.records import Event, Pset, Topaction, View, ViewId, Viewstamp
from splitbrain.protocols.vr.state import Snapshot

# The communication buffer (4.2.1)


@message
class Records:
    """The events that follow `after`, or a whole state. With neither it is a probe."""

    group: str
    viewid: ViewId
    after: Viewstamp
    events: tuple[Event, ...]
    snapshot: Snapshot | None
    sent_at: float


@message
class Ack:
    group: str
    stamp: Viewstamp
    sent_at: float


# The view change (5.2)


@message
class Invite:
    group: str
    viewid: ViewId


@message
class Accept:
    """A crashed cohort has no state, and `stamp` then gives only the last view it was in."""

    group: str
    viewid: ViewId
    stamp: Viewstamp
    was_primary: bool
    crashed: bool


@message
class Outbid:
    group: str
    viewid: ViewId


@message
class Appoint:
    """The thesis's newview message, with the viewstamp that each backup has reached."""

    group: str
    viewid: ViewId
    view: View
    reached: tuple[tuple[str, Viewstamp], ...]


@message
class AskPromises:
    """From a cohort that lost its disk. It is answered with the highest viewid seen."""

    group: str


# Locating a primary (4.2.3)


@message
class AskConfiguration:
    group: str


@message
class Configuration:
    cohorts: tuple[str, ...]


@message
class WhoIsPrimary:
    group: str


@message
class PrimaryIs:
    """Also the rejection of a message that reached the wrong cohort or named the wrong view."""

    group: str
    viewid: ViewId
    primary: str | None


# Handler calls and two-phase commit (4.3.1 to 4.3.4)


@message
class Call:
    group: str
    viewid: ViewId
    top: Topaction
    path: Path
    aborts: tuple[Path, ...]
    steps: tuple[Step, ...]


@message
class Returned:
    results: tuple[Any, ...]
    stamp: Viewstamp


@message
class Refused:
    reason: str


@message
class LeaseRead:
    group: str
    keys: tuple[Any, ...]


@message
class Prepare:
    group: str
    top: Topaction
    aborts: tuple[Path, ...]
    pset: Pset
    horizon: Topaction


@message
class Prepared:
    read_only: bool


@message
class Commit:
    group: str
    top: Topaction
    aborts: tuple[Path, ...]
    horizon: Topaction


@message
class CommitDone:
    pass


@message
class Abort:
    group: str
    top: Topaction
    path: Path


@message
class Query:
    group: str
    top: Topaction


@message
class Outcome:
    """`committed` is None while the topaction is undecided."""

    committed: bool | None
    aborts: tuple[Path, ...] = ()


# The coordinator server (4.3.5)


@message
class StartAction:
    group: str


@message
class Started:
    top: Topaction


@message
class ReadyCommit:
    group: str
    top: Topaction
    aborts: tuple[Path, ...]
    pset: Pset


@message
class RunAction:
    """Asks the coordinator's primary to make the calls too, as a replicated client (4.3.1)."""

    group: str
    top: Topaction
    plan: tuple[Step, ...]


@message
class ActionCommitted:
    results: tuple[Any, ...]
