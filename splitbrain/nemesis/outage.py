"""A minority that stays away while the rest must go on."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

from splitbrain.cluster.condition import Effect
from splitbrain.streams import stream

_SHARE_OF_SEEDS = 0.4


@dataclass(frozen=True)
class Outage:
    """A deaf node sends to the others and hears nothing from them. A mute one only hears."""

    kind: Literal["dead", "deaf", "mute"]
    nodes: tuple[str, ...]

    def effect(self, nodes: tuple[str, ...]) -> Effect:
        if self.kind == "dead":
            return Effect(killed=frozenset(self.nodes))
        rest = [node for node in nodes if node not in self.nodes]
        links = product(rest, self.nodes) if self.kind == "deaf" else product(self.nodes, rest)
        return Effect(cut=frozenset(links))


def victims(seed: int, nodes: tuple[str, ...]) -> tuple[str, ...]:
    """Each of a promise's limits takes its nodes from the front, so the limits do not add up."""
    return tuple(stream(seed, "victims").sample(nodes, len(nodes)))


def draw_outage(seed: int, nodes: tuple[str, ...], most: int) -> Outage | None:
    random, most = stream(seed, "outage"), min(most, len(nodes) - 1)
    if most < 1 or random.random() >= _SHARE_OF_SEEDS:
        return None
    return Outage(random.choice(("dead", "deaf", "mute")), victims(seed, nodes)[:most])
