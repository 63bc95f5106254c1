"""Faults of the network. No partition cuts a client off."""

from collections.abc import Iterable
from itertools import permutations, product
from random import Random
from typing import Any

from splitbrain.cluster.condition import Effect, Impairment, Link
from splitbrain.nemesis.base import Nemesis, Scope, draw_group
from splitbrain.nemesis.fault import PEERS, PRIMARY, Fault


class Partition(Nemesis):
    """A fault's `nodes` are one side of the cut, or for `ring` and `bridge` an order of nodes.

    With `partial`, the first loses its links to the others that are named, and keeps the rest.
    """

    name = "partition"
    kinds = ("one", "halves", "ring", "bridge", "primary", "partial", "one-way", "flapping")
    arguments = {"inbound": (0, 1)}
    aimable = True
    # A majority usually works on under a partition, so one may well follow another for long.
    _hurries = (0.0, 0.5, 0.9)

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        order = tuple(random.sample(scope.nodes, len(scope.nodes)))
        if len(order) < {"ring": 4, "bridge": 3, "partial": 3}.get(kind, 2):
            return None
        if kind in ("ring", "bridge"):
            return {"nodes": order}
        if kind == "partial":
            if scope.has_primaries and random.random() < 0.5:
                return {"nodes": (PRIMARY, PEERS)}
            return {"nodes": order[: random.randint(2, len(order) - 1)]}
        if kind == "primary":
            primaries = draw_group(random, scope, "primaries")
            return {"nodes": primaries} if primaries else None
        side = order[
            : {"one": 1, "halves": len(order) // 2}.get(kind) or random.randint(1, len(order) // 2)
        ]
        if kind == "one-way":
            return {"nodes": side, "args": {"inbound": random.randint(0, 1)}}
        if kind == "flapping":
            return {"nodes": side, "flap": round(random.uniform(0.2, 0.9), 2)}
        return {"nodes": side}

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect:
        side, rest = fault.nodes, [node for node in nodes if node not in fault.nodes]
        if fault.kind == "ring":
            return Effect(cut=_ring([*side, *rest]))
        if fault.kind == "bridge":
            _bridge, *others = *side, *rest
            return Effect(cut=_between(others[: len(others) // 2], others[len(others) // 2 :]))
        if fault.kind == "partial":
            return Effect(cut=_between(side[:1], side[1:]))
        if fault.kind == "one-way":
            inbound = fault.args.get("inbound")
            return Effect(cut=frozenset(product(rest, side) if inbound else product(side, rest)))
        return Effect(cut=_between(side, rest))


def _between(one: Iterable[str], other: Iterable[str]) -> frozenset[Link]:
    return frozenset(link for a, b in product(one, other) for link in ((a, b), (b, a)))


def _ring(order: list[str]) -> frozenset[Link]:
    """Every node sees a majority, and no two see the same one."""
    count = len(order)
    reach = (count // 2 + 1) // 2
    return frozenset(
        (order[a], order[b])
        for a, b in permutations(range(count), 2)
        if min((a - b) % count, (b - a) % count) > reach
    )


class Packet(Nemesis):
    """Acts on what the fault's nodes send to other nodes."""

    name = "packet"
    kinds = ("loss", "delay", "duplication", "reordering")
    arguments = {"rate": (0, 1), "seconds": (0, 3600), "again": (0, 3600)}

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        return self._draw_harm(random, scope, kind) if len(scope.nodes) > 1 else None

    def _draw_harm(self, random: Random, scope: Scope, kind: str) -> dict[str, Any]:
        args = {}
        if kind in ("loss", "duplication"):
            args["rate"] = random.choice((0.1, 0.3, 0.6))
        if kind != "loss":
            args["seconds"] = random.choice((0.02, 0.1, 0.4, 1.0))
        group = random.choice(("one", "minority", "all"))
        return {"nodes": draw_group(random, scope, group), "args": args}

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect:
        return Effect(impaired=dict.fromkeys(fault.nodes, _harm_of(fault)))


class ClientPacket(Packet):
    """Acts on what the fault's nodes send to clients, and on what clients send to them."""

    name = "client-packet"

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        return self._draw_harm(random, scope, kind)

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect:
        return Effect(impaired=dict.fromkeys(fault.nodes, Impairment(clients=_harm_of(fault))))


def _harm_of(fault: Fault) -> Impairment:
    rate, seconds = fault.args.get("rate", 0.3), fault.args.get("seconds", 0.1)
    again = fault.args.get("again")
    return {
        "loss": Impairment(loss=rate),
        "delay": Impairment(delay=seconds),
        "duplication": Impairment(echo=again)
        if again
        else Impairment(duplication=rate, jitter=seconds),
        "reordering": Impairment(jitter=seconds),
    }[fault.kind or "loss"]
