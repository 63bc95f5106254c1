"""What is wrong with a cluster at one moment, as data. Each cluster knows how to make it so."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from random import Random
from typing import Literal

Link = tuple[str, str]
Damage = Literal["flip", "lose"]


@dataclass(frozen=True)
class Skew:
    """An error of the wall clock: a jump, a drift in seconds a second, and a flicker."""

    offset: float = 0.0
    drift: float = 0.0
    strobe: float = 0.0
    period: float = 1.0

    def _error(self, elapsed: float) -> float:
        flicker = self.strobe if int(elapsed / self.period) % 2 == 0 else 0.0
        return self.offset + self.drift * elapsed + flicker


@dataclass(frozen=True)
class Impairment:
    """What ails one running node. The packet fields act on what it sends to other nodes."""

    skew: Skew | None = None
    loss: float = 0.0
    duplication: float = 0.0
    delay: float = 0.0
    # Each message is held for a random time up to this, so later ones overtake it.
    jitter: float = 0.0
    sync_delay: float = 0.0
    # The next sync writes only a part of its bytes, and the node dies.
    tear: bool = False
    # One more copy of each message arrives this many seconds after the first.
    echo: float = 0.0
    # Its packet fields act on what the node sends to clients, and on what they send to it.
    clients: "Impairment | None" = None

    @property
    def _harms_packets(self) -> bool:
        return bool(self.loss or self.duplication or self.delay or self.jitter or self.echo)

    def _packet_delays(self, random: Random) -> list[float]:
        """The extra delay of each copy of one message that gets through."""
        if random.random() < self.loss:
            return []
        copies = 2 if random.random() < self.duplication else 1
        delays = [self.delay + self.jitter * random.random() for _ in range(copies)]
        return [*delays, delays[0] + self.echo] if self.echo else delays


@dataclass(frozen=True)
class Effect:
    """What one fault does while it lasts. A link is (sender, receiver)."""

    killed: frozenset[str] = frozenset()
    paused: frozenset[str] = frozenset()
    cut: frozenset[Link] = frozenset()
    impaired: Mapping[str, Impairment] = field(default_factory=dict)
    # Done once, to nodes that are also in `killed`.
    damaged: Mapping[str, Damage] = field(default_factory=dict)
    # Nodes that are also in `killed`, and whose machine is off: what was not synced is lost.
    unpowered: frozenset[str] = frozenset()


def overlay(effects: Iterable[Effect]) -> Effect:
    """The lasting condition of a cluster under several faults at once."""
    parts = list(effects)
    impaired: dict[str, Impairment] = {}
    for effect in parts:
        for node, new in effect.impaired.items():
            impaired[node] = _both(impaired[node], new) if node in impaired else new
    killed = frozenset[str]().union(*(effect.killed for effect in parts))
    paused = frozenset[str]().union(*(effect.paused for effect in parts)) - killed
    cut = frozenset[Link]().union(*(effect.cut for effect in parts))
    unpowered = frozenset[str]().union(*(effect.unpowered for effect in parts))
    return Effect(killed, paused, cut, impaired, unpowered=unpowered)


def _both(old: Impairment, new: Impairment) -> Impairment:
    clients = old.clients or new.clients
    if old.clients and new.clients:
        clients = _both(old.clients, new.clients)
    return Impairment(
        skew=new.skew or old.skew,
        loss=max(old.loss, new.loss),
        duplication=max(old.duplication, new.duplication),
        delay=old.delay + new.delay,
        jitter=max(old.jitter, new.jitter),
        sync_delay=old.sync_delay + new.sync_delay,
        tear=old.tear or new.tear,
        echo=max(old.echo, new.echo),
        clients=clients,
    )


def is_among(path: str, pattern: str) -> bool:
    """Whether a disk fault's pattern takes a file, by its path or by its name alone."""
    return fnmatchcase(path, pattern) or fnmatchcase(path.rpartition("/")[2], pattern)
