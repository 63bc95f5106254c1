"""What follows from a table alone: chapter 3's sets, and the nonblocking theorem (5.2.3)."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from splitbrain.protocols.commit.messages import Request, Signal
from splitbrain.protocols.commit.tables import CLIENT, FINAL, Row, Table

Local = tuple[str, str]  # a site and its state
Sent = tuple[str, type[Signal], str]  # a message's receiver, kind and sender


class Global(NamedTuple):
    states: tuple[Local, ...]
    # No automaton has a cycle, so a message that was read may stay.
    sent: frozenset[Sent]
    agreed: frozenset[str]


@dataclass(frozen=True)
class Analysis:
    sites: tuple[str, ...]
    reachable: frozenset[Global]
    terminal: frozenset[Global]
    concurrency: Mapping[Local, frozenset[Local]]
    committable: frozenset[Local]

    @property
    def correct(self) -> bool:
        """Without failures, no two sites disagree and every site ends (3.3.1)."""
        split = any({"a", "c"} <= {state for _, state in each.states} for each in self.reachable)
        ended = all(state in FINAL for each in self.terminal for _, state in each.states)
        return ended and not split

    @property
    def unsafe(self) -> frozenset[Local]:
        """The states that break theorem 5.5: a site left alone in one cannot decide."""
        return frozenset(
            local
            for local, others in self.concurrency.items()
            if ("a" if local in self.committable else "c") in {state for _, state in others}
        )

    @property
    def can_block(self) -> bool:
        return bool(self.unsafe)

    @property
    def resilience(self) -> int:
        """How many crashes are sure to leave a site that has only safe states (corollary 5.6)."""
        return max(0, len(set(self.sites) - {site for site, _ in self.unsafe}) - 1)


def analyse(table: Table) -> Analysis:
    sites = tuple(table.rows)
    start = Global(
        tuple((site, "q") for site in sites), frozenset({(sites[0], Request, CLIENT)}), frozenset()
    )
    reachable, terminal, frontier = {start}, set(), [start]
    while frontier:
        current = frontier.pop()
        successors = set(_successors(table, current))
        if not successors:
            terminal.add(current)
        frontier += successors - reachable
        reachable |= successors
    concurrency: dict[Local, set[Local]] = {}
    doubtful = set[Local]()
    for each in reachable:
        for local in each.states:
            concurrency.setdefault(local, set()).update(set(each.states) - {local})
        if len(each.agreed) < len(sites):
            doubtful.update(each.states)
    return Analysis(
        sites,
        frozenset(reachable),
        frozenset(terminal),
        {local: frozenset(others) for local, others in concurrency.items()},
        frozenset(concurrency) - doubtful,
    )


def cost(table: Table) -> tuple[int, int]:
    """The messages of a commit, and the message delays until the last site has committed."""
    states = dict.fromkeys(table.rows, "q")
    sent: list[Sent] = [(next(iter(states)), Request, CLIENT)]
    arrived: list[Sent] = []
    delays = -1
    while len(arrived) < len(sent) and set(states.values()) != {"c"}:
        arrived, delays = list(sent), delays + 1
        for site in states:
            while rows := [
                row for row in _enabled(table, site, states[site], arrived) if row.vote is not False
            ]:
                states[site] = rows[0].becomes
                sent += _sent_by(site, rows[0])
    return len(sent) - 1, delays


def _successors(table: Table, current: Global) -> Iterator[Global]:
    for at, (site, state) in enumerate(current.states):
        for row in _enabled(table, site, state, current.sent):
            yield Global(
                (*current.states[:at], (site, row.becomes), *current.states[at + 1 :]),
                current.sent.union(_sent_by(site, row)),
                current.agreed | {site} if row.vote else current.agreed,
            )


def _enabled(table: Table, site: str, state: str, sent: Collection[Sent]) -> Iterator[Row]:
    for row in table.rows[site]:
        senders = (sender for to, kind, sender in sent if to == site and kind is row.reads.kind)
        if row.state == state and row.reads.met_by(list(senders)):
            yield row


def _sent_by(site: str, row: Row) -> list[Sent]:
    return [(to, kind, site) for kind, receivers in row.sends.items() for to in receivers]
