"""Faults of the process: SIGKILL, SIGSTOP, and the loss of its machine's power."""

from dataclasses import replace
from random import Random
from typing import Any

from splitbrain.cluster.condition import Effect
from splitbrain.nemesis.base import GROUP_KINDS, Nemesis, Scope, draw_group
from splitbrain.nemesis.fault import Fault


class Kill(Nemesis):
    name = "kill"
    kinds = GROUP_KINDS
    arguments = {"stagger": (0, 1)}
    aimable = True

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        nodes = draw_group(random, scope, kind)
        if nodes and len(scope.mortal) < len(scope.nodes):
            fits = kind != "primaries" and len(nodes) <= len(scope.mortal)
            nodes = tuple(random.sample(scope.mortal, len(nodes))) if fits else None
        if not nodes:
            return None
        staggered = len(nodes) > 1 and random.random() < 0.5
        return {"nodes": nodes, "args": {"stagger": 1} if staggered else {}}

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> list[Effect]:
        """With `stagger`, the nodes come back one by one, the first named last."""
        fewest = 1 if fault.args.get("stagger") else len(fault.nodes)
        sizes = range(len(fault.nodes), fewest - 1, -1)
        return [Effect(killed=frozenset(fault.nodes[:size])) for size in sizes]


class Power(Kill):
    name = "power"

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> list[Effect]:
        return [replace(each, unpowered=each.killed) for each in super().effect(fault, nodes)]


class Pause(Nemesis):
    name = "pause"
    kinds = GROUP_KINDS
    aimable = True

    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        nodes = draw_group(random, scope, kind)
        return {"nodes": nodes} if nodes else None

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect:
        return Effect(paused=frozenset(fault.nodes))
