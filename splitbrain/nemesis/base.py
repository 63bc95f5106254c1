"""A nemesis draws faults and says what each does. The harness applies and heals."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any, ClassVar

from splitbrain.cluster.condition import Effect
from splitbrain.cluster.real.host import Host
from splitbrain.nemesis.fault import PRIMARIES, PRIMARY, Fault
from splitbrain.options import Options


@dataclass(frozen=True)
class Scope:
    """What a drawn fault may touch."""

    nodes: tuple[str, ...]
    # The nodes that may be killed, and those whose disks may be damaged.
    mortal: tuple[str, ...]
    fragile: tuple[str, ...]
    has_primaries: bool = False


class Nemesis(ABC):
    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ()
    # The numbers that a fault's `args` may hold, each with its least and greatest value.
    arguments: ClassVar[dict[str, tuple[float, float]]] = {}
    # Whether it may be aimed at the node that reaches a moment.
    aimable: ClassVar[bool] = False
    # The `args` that hold text.
    _texts: ClassVar[tuple[str, ...]] = ()
    _hurries: ClassVar[tuple[float, ...]] = (0.0, 0.3)

    @abstractmethod
    def draw(self, random: Random, scope: Scope, kind: str) -> dict[str, Any] | None:
        """Choose `nodes`, `args` or `flap` for one fault, or None if the scope forbids the kind."""

    def effect(self, fault: Fault, nodes: tuple[str, ...]) -> Effect | Sequence[Effect]:
        """What the fault does to a cluster of `nodes`. Several effects share its duration."""
        return Effect()

    def act(self, fault: Fault, hosts: Mapping[str, Host], options: Options) -> bool | None:
        """Do what no effect can, on real hosts. It may block. False means that it did nothing."""
        return False

    def heal(self, fault: Fault, hosts: Mapping[str, Host], options: Options) -> None:  # noqa: B027
        """Undo `act`, even one that raised an exception. It is tried again until it raises none."""


def acts(nemesis: Nemesis) -> bool:
    return type(nemesis).act is not Nemesis.act


def effects_of(nemesis: Nemesis, fault: Fault, nodes: tuple[str, ...]) -> list[Effect]:
    found = nemesis.effect(fault, nodes)
    return [found] if isinstance(found, Effect) else list(found)


GROUP_KINDS = ("one", "minority", "majority", "primaries", "all")


def draw_group(random: Random, scope: Scope, kind: str) -> tuple[str, ...] | None:
    """The nodes for one of `GROUP_KINDS`."""
    if kind == "primaries":
        return (random.choice((PRIMARY, PRIMARIES)),) if scope.has_primaries else None
    count = len(scope.nodes)
    size = {"one": 1, "minority": max(1, (count - 1) // 2), "majority": count // 2 + 1}
    return tuple(random.sample(scope.nodes, size.get(kind, count)))
