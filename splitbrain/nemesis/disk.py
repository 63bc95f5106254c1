"""Faults of the disk."""

from random import Random
from typing import Any

from splitbrain.cluster.condition import Damage, Effect, Impairment
from splitbrain.nemesis.base import Nemesis, Scope, draw_group
from splitbrain.nemesis.fault import Fault


class DiskFault(Nemesis):
    name = "disk"
    kinds = ("torn", "slow", "flip", "lose")
    arguments = {"seconds": (0, 3600)}
    _texts = ("files",)

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        if kind == "slow":
            nodes = draw_group(random, scope, random.choice(("one", "majority", "all")))
            return {"nodes": nodes, "args": {"seconds": random.choice((0.02, 0.1, 0.5))}}
        allowed = scope.mortal if kind == "torn" else scope.fragile
        return {"nodes": (random.choice(allowed),)} if allowed else None

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect | list[Effect]:
        victims = frozenset(fault.nodes)
        if fault.kind == "slow":
            slow = Impairment(sync_delay=fault.args.get("seconds", 0.1))
            return Effect(impaired=dict.fromkeys(fault.nodes, slow))
        if fault.kind in ("flip", "lose"):
            how: Damage = "flip" if fault.kind == "flip" else "lose"
            return Effect(killed=victims, damaged=dict.fromkeys(fault.nodes, how))
        tearing = Effect(impaired=dict.fromkeys(fault.nodes, Impairment(tear=True)))
        return [tearing, Effect(killed=victims)]
