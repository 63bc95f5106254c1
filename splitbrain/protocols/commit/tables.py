"""Each commit protocol as one automaton a site (3.1). Sites run these rows; `analysis` reads them.

States are q (initial), w (wait), p (prepared to commit), pa (prepared to abort), c and a. In w1 and
p1 a site has still to hear from the sites below it. A coordinator's own vote counts last.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from splitbrain import Options
from splitbrain.protocols.commit.messages import (
    Abort,
    Ack,
    Commit,
    No,
    Prepare,
    PrepareToAbort,
    Request,
    Signal,
    Xact,
    Yes,
)
from splitbrain.protocols.commit.quorums import Quorums

Sites = tuple[str, ...]

CLIENT = ""
FINAL = ("c", "a")
COMMITTABLE = ("p1", "p", "c")
TOPOLOGIES = {
    "2pc": ("central", "decentralized"),
    "4pc": ("central",),
    "3pc": ("central", "hierarchical", "ring", "decentralized"),
    "quorum": ("central",),
    "e3pc": ("central",),
}


class Reads(NamedTuple):
    """Messages of one kind from senders who together weigh enough."""

    kind: type[Signal]
    weights: Mapping[str, int]
    enough: int

    def met_by(self, senders: Collection[str]) -> bool:
        return sum(self.weights.get(sender, 0) for sender in senders) >= self.enough


class Row(NamedTuple):
    state: str
    reads: Reads
    becomes: str
    sends: Mapping[type[Signal], Sites] = {}
    # The row is open only to a site that votes this way.
    vote: bool | None = None


@dataclass(frozen=True)
class Table:
    rows: Mapping[str, tuple[Row, ...]]
    # The sites that settle the transaction after a failure, by rank.
    deciders: Sites
    # The most message delays that a site waits in one state.
    longest_wait: int = 4


def table_of(options: Options, sites: Sites, quorums: Quorums) -> Table:
    protocol, topology = options["protocol"], options["topology"]
    buffered = protocol != "2pc"
    if protocol == "4pc":
        deciders = sites[: 1 + options["backups"]]
        return Table(_four_phase(sites[0], deciders[1:], sites[len(deciders) :]), deciders, 6)
    if topology == "ring":
        return Table({site: tuple(_ring(site, sites)) for site in sites}, sites, len(sites))
    if topology == "decentralized":
        return Table({site: tuple(_peer(site, sites, buffered)) for site in sites}, sites)
    fanout = 2 if topology == "hierarchical" else len(sites)
    below = {site: sites[at * fanout + 1 :][:fanout] for at, site in enumerate(sites)}
    root, acks = sites[0], every(Ack, below[sites[0]])
    weighted = protocol in ("quorum", "e3pc")
    if weighted:
        acks = Reads(Ack, quorums.weights, quorums.commit - quorums.weights[root])
    rows = {root: tuple(_coordinator(below[root], acks if buffered else None))}
    for parent, children in below.items():
        for child in children:
            rows[child] = tuple(_slave((parent,), below[child], buffered))
            if weighted:
                # A commit quorum may form without this site.
                rows[child] += (Row("w", every(Commit, (parent,)), "c"),)
    depth = len(sites).bit_length() if topology == "hierarchical" else 1
    return Table(rows, sites if buffered else (root,), 2 * depth)


def every(kind: type[Signal], senders: Sites) -> Reads:
    return Reads(kind, dict.fromkeys(senders, 1), len(senders))


def some(kind: type[Signal], senders: Sites) -> Reads:
    return Reads(kind, dict.fromkeys(senders, 1), 1)


_REQUEST = every(Request, (CLIENT,))


def _coordinator(slaves: Sites, acks: Reads | None) -> Iterator[Row]:
    """Figures 3.1, 5.3 and 7.2. Without `acks` there is no prepared state."""
    yield Row("q", _REQUEST, "w", {Xact: slaves})
    yield Row("w", every(Yes, slaves), "a", {Abort: slaves}, vote=False)
    yield Row("w", some(No, slaves), "a", {Abort: slaves})
    if acks is None:
        yield Row("w", every(Yes, slaves), "c", {Commit: slaves}, vote=True)
    else:
        yield Row("w", every(Yes, slaves), "p", {Prepare: slaves}, vote=True)
        yield Row("p", acks, "c", {Commit: slaves})


def _slave(parent: Sites, children: Sites, buffered: bool) -> Iterator[Row]:
    """A slave, or with children an inner site of the hierarchical protocol."""
    yield Row("q", every(Xact, parent), "a", {No: parent, Abort: children}, vote=False)
    yield Row("q", every(Abort, parent), "a", {Abort: children})
    yield Row("w", every(Abort, parent), "a", {Abort: children})
    yield Row("p" if buffered else "w", every(Commit, parent), "c", {Commit: children})
    if children:
        yield Row("q", every(Xact, parent), "w1", {Xact: children}, vote=True)
        yield Row("w1", some(No, children), "a", {No: parent, Abort: children})
        yield Row("w1", every(Abort, parent), "a", {Abort: children})
        yield Row("w1", every(Yes, children), "w", {Yes: parent})
        yield Row("w", every(Prepare, parent), "p1", {Prepare: children})
        yield Row("p1", every(Ack, children), "p", {Ack: parent})
    else:
        yield Row("q", every(Xact, parent), "w", {Yes: parent}, vote=True)
        if buffered:
            yield Row("w", every(Prepare, parent), "p", {Ack: parent})


def _ring(site: str, sites: Sites) -> Iterator[Row]:
    """Each phase is one lap, which the coordinator begins when the last one comes back."""
    at = sites.index(site)
    before, after = (sites[at - 1],), (sites[(at + 1) % len(sites)],)
    laps = [_REQUEST] * (at == 0) + [every(kind, before) for kind in (Xact, Prepare, Commit)]
    votes_in, votes_on = ("w", laps[1]) if at == 0 else ("q", laps[0])
    yield Row("q", laps[0], "w", {Xact: after}, vote=None if at == 0 else True)
    yield Row("w", laps[1], "p", {Prepare: after}, vote=True if at == 0 else None)
    yield Row(votes_in, votes_on, "a", {Abort: after}, vote=False)
    yield Row("p", laps[2], "c", {Commit: after})
    yield Row("q", every(Abort, before), "a", {Abort: after})
    yield Row("w", every(Abort, before), "a", {Abort: after})


def _peer(site: str, sites: Sites, buffered: bool) -> Iterator[Row]:
    """The decentralized protocols (2.3.2). The first site's transaction doubles as its vote."""
    others = tuple(other for other in sites if other != site)
    voters = tuple(other for other in sites[1:] if other != site)
    if site == sites[0]:
        yield Row("q", _REQUEST, "w", {Xact: others}, vote=True)
        yield Row("q", _REQUEST, "a", {Abort: others}, vote=False)
    else:
        yield Row("q", every(Xact, sites[:1]), "w", {Yes: others}, vote=True)
        yield Row("q", every(Xact, sites[:1]), "a", {No: others}, vote=False)
        yield Row("q", every(Abort, sites[:1]), "a")
    yield Row("w", some(No, voters), "a")
    if buffered:
        yield Row("w", every(Yes, voters), "p", {Prepare: others})
        yield Row("p", every(Prepare, others), "c")
    else:
        yield Row("w", every(Yes, voters), "c")


def _four_phase(coordinator: str, backups: Sites, slaves: Sites) -> dict[str, tuple[Row, ...]]:
    """Section 2.4.4: the backups hear of each phase before the slaves do."""
    everyone, top = (*slaves, *backups), (coordinator,)
    votes = (
        Row("q", every(Xact, top), "w", {Yes: top}, vote=True),
        Row("q", every(Xact, top), "a", {No: top}, vote=False),
        Row("q", every(Abort, top), "a"),
    )
    leading = (
        Row("q", _REQUEST, "w1", {Xact: backups}),
        Row("w1", some(No, backups), "a", {Abort: everyone}),
        Row("w1", every(Yes, backups), "w", {Xact: slaves}),
        Row("w", some(No, slaves), "pa", {PrepareToAbort: backups}),
        Row("w", every(Yes, slaves), "p", {Prepare: backups}, vote=True),
        Row("w", every(Yes, slaves), "pa", {PrepareToAbort: backups}, vote=False),
        Row("pa", every(Ack, backups), "a", {Abort: everyone}),
        Row("p", every(Ack, backups), "c", {Commit: everyone}),
    )
    backing = (
        *votes,
        Row("w", every(Abort, top), "a"),
        Row("w", every(PrepareToAbort, top), "pa", {Ack: top}),
        Row("w", every(Prepare, top), "p", {Ack: top}),
        Row("pa", every(Abort, top), "a"),
        Row("p", every(Commit, top), "c"),
    )
    following = (
        *votes,
        Row("w", every(Abort, top), "a", {Ack: top}),
        Row("w", every(Commit, top), "c", {Ack: top}),
    )
    return {
        coordinator: leading,
        **dict.fromkeys(backups, backing),
        **dict.fromkeys(slaves, following),
    }
