"""The nemesis that changes a cluster's members, through its adapter."""

from random import Random
from typing import Any

from splitbrain.cluster.condition import Effect
from splitbrain.nemesis.base import Nemesis, Scope
from splitbrain.nemesis.fault import PRIMARY, Fault
from splitbrain.options import Options
from splitbrain.systems.foreign import ForeignSystem, Hosts


class Membership(Nemesis):
    """A node is killed, removed, added again and started, as when a machine is replaced."""

    name = "membership"
    kinds = ("one", "primary")

    def __init__(self, system: ForeignSystem) -> None:
        self._system = system

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        if len(scope.nodes) < 2 or (kind == "primary" and not scope.has_primaries):
            return None
        return {"nodes": (PRIMARY if kind == "primary" else random.choice(scope.nodes),)}

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect:
        return Effect(killed=frozenset(fault.nodes[:1]))

    def act(self, fault: Fault, hosts: Hosts, options: Options) -> bool | None:
        return self._system.remove_member(hosts[fault.nodes[0]], hosts, options)

    def heal(self, fault: Fault, hosts: Hosts, options: Options) -> None:
        self._system.add_member(hosts[fault.nodes[0]], hosts, options)
