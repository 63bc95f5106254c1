"""What sites send and log. Each message names its transaction, so any may be the first to come."""

from splitbrain import message

# A counter, and the site that held the election.
Ballot = tuple[int, str]
NO_BALLOT: Ballot = (0, "")


@message
class Txn:
    number: int
    # In order of rank. The first is the coordinator.
    sites: tuple[str, ...]
    refusers: tuple[str, ...]


@message
class Signal:
    """A letter of the alphabet that the tables are written in."""

    txn: Txn


@message
class Request(Signal):
    """From the client. The reply is the coordinator's final state."""


@message
class Xact(Signal):
    """The transaction itself."""


@message
class Yes(Signal):
    pass


@message
class No(Signal):
    pass


@message
class Prepare(Signal):
    pass


@message
class PrepareToAbort(Signal):
    pass


@message
class Ack(Signal):
    pass


@message
class Commit(Signal):
    pass


@message
class Abort(Signal):
    pass


@message
class Poll:
    """Asks for a `Report`. It also serves as "are you up"."""

    txn: Txn


@message
class Elect:
    txn: Txn
    ballot: Ballot


@message
class Move:
    txn: Txn
    state: str
    ballot: Ballot = NO_BALLOT


@message
class Round:
    txn: Txn
    number: int
    committable: bool


@message
class Report:
    """A site's part in one transaction, as it logs it and as it answers."""

    txn: Txn
    state: str
    # The sites that it has not seen fail.
    alive: tuple[str, ...]
    elected: Ballot = NO_BALLOT
    attempt: Ballot = NO_BALLOT
    # It has crashed since it voted.
    recovered: bool = False


@message
class ReadOutcomes:
    pass


@message
class Outcomes:
    committed: tuple[int, ...]
    aborted: tuple[int, ...]
    undecided: tuple[int, ...]
