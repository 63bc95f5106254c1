"""What clients, coordinators and participants say to each other."""

from typing import Any

from splitbrain import message
from splitbrain.protocols.transactions.steps import Path, Step

# Microseconds on the coordinator's clock, its name, its incarnation and a counter. It names a
# transaction or a subtransaction, and is also the timestamp.
Tid = tuple[int, str, int, int]
# A server, its incarnation and a counter. A server that loses a transaction's work and begins
# again does so under a new name, and then cannot vote for the old one.
Member = tuple[str, int, int]

ONE_OUTCOME = "a transaction commits everywhere or nowhere"
BEFORE_ALL: Tid = (0, "", 0, 0)


def coordinator_of(tid: Tid) -> str:
    return tid[1]


@message
class OpenTransaction:
    """The reply is a `Tid`. A subtransaction names its ancestors and its place below the top."""

    top: Tid | None = None
    parent: Tid | None = None
    path: Path = ()


@message
class Call:
    top: Tid
    # Calls are numbered within the top-level transaction, so that none runs twice.
    number: int
    within: Tid
    path: Path
    aborts: tuple[Path, ...]
    step: Step


@message
class Returned:
    result: Any


@message
class Refused:
    reason: str
    # The timestamp that the transaction came too late for.
    seen: Tid = BEFORE_ALL


@message
class Join:
    tid: Tid
    member: Member


@message
class CloseTransaction:
    """The reply is True, `Refused`, or False from a coordinator that does not know the outcome."""

    tid: Tid
    commit: bool = True


@message
class AbortTransaction:
    """From a client that will never close the transaction, with the servers that it called."""

    top: Tid
    servers: tuple[str, ...]
    seen: Tid


@message
class SubEnded:
    """The provisional commit list and the abort list, on their way up the tree."""

    parent: Tid
    child: Tid
    members: tuple[Member, ...]
    aborts: tuple[Path, ...]


@message
class CanCommit:
    top: Tid
    member: Member
    aborts: tuple[Path, ...]


@message
class CanCommitBelow:
    """To a subtransaction's coordinator, in the hierarchic protocol."""

    tid: Tid
    aborts: tuple[Path, ...]


@message
class Vote:
    yes: bool


@message
class DoCommit:
    top: Tid


@message
class HaveCommitted:
    pass


@message
class DoAbort:
    top: Tid
    path: Path = ()


@message
class GetDecision:
    top: Tid


@message
class Decision:
    committed: bool | None


@message
class Waiting:
    """Tells a coordinator where to send the probes for its transaction."""

    top: Tid


@message
class Probe:
    """A path in the wait-for graph. It goes to the last transaction's coordinator."""

    chain: tuple[Tid, ...]


@message
class ForwardedProbe:
    chain: tuple[Tid, ...]


@message
class Victim:
    top: Tid
