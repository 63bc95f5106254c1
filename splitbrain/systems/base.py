"""What a system under test tells the harness."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from splitbrain.cluster.condition import Effect
from splitbrain.cluster.node import Node
from splitbrain.nemesis.base import Nemesis
from splitbrain.options import Option, Options
from splitbrain.workloads.base import Workload


class Failed(Exception):
    """A client raises this when its operation certainly had no effect, and never will have."""


class Client(ABC):
    """One logical process. After an `info` outcome it is closed, and a new one takes its place."""

    async def setup(self) -> None:  # noqa: B027
        """Called on the first client alone, before any operation or fault, until it succeeds."""

    @abstractmethod
    async def invoke(self, f: str, value: Any) -> Any:
        """Do one operation and return its completed value, which is recorded as `ok`.

        `Failed` is recorded as `fail`. Any other exception, or taking too long, is `info`.
        """

    async def close(self) -> None:  # noqa: B027
        """Release connections."""


@dataclass(frozen=True)
class Promise:
    """What a system guarantees, and under which faults. `--nemesis all` keeps inside it."""

    consistency: tuple[str, ...] = ("strict-serializable",)
    # Nemeses, or single kinds of them such as "disk:slow".
    faults: tuple[str, ...] = ("kill", "partition", "clock", "pause", "packet", "disk")
    # How many different nodes may be killed in one run. With None, all may, at once, and the
    # harness does that before the final reads.
    killed_nodes: int | None = None
    # How many different nodes may have a bit flipped or a disk lost in one run.
    damaged_disks: int = 0
    # False for a system that promises nothing once every node has died.
    power_cut: bool = True
    # After healing, the longest wait for the next success, in seconds.
    recovery_time: float = 20.0
    # How many nodes may stay dead, deaf or mute while the rest go on working steadily.
    spare_nodes: int = 0


@dataclass(frozen=True)
class Bug:
    """A system with a planted mistake, and the workload and options that its code needs to run."""

    system: System
    summary: str
    workload: str | None = None
    options: Options = field(default_factory=dict)


class System(ABC):
    """The part that Node programs and foreign programs share."""

    # The first is the default. A name stands for a built-in workload.
    workloads: ClassVar[Sequence[str | type[Workload]]]
    options: ClassVar[Mapping[str, Option]] = {}
    # Nemeses of the system's own, beside the built-in ones.
    nemeses: ClassVar[Sequence[Nemesis]] = ()
    node_count: ClassVar[int] = 5
    # An operation that takes longer than this many seconds is `info`.
    op_timeout: ClassVar[float] = 2.0
    # Stretches faults and the pauses between them, for a system that is slow to react.
    pace: ClassVar[float] = 1.0
    # Whether nodes report `note("role", role="primary", group=...)`, for faults to aim at.
    has_primaries: ClassVar[bool] = False

    def promise(self, options: Options) -> Promise:
        return Promise()

    def bugs(self) -> Mapping[str, Bug]:
        return {}

    def workloads_for(self, options: Options) -> Sequence[str | type[Workload]]:
        """The workloads that make sense with these options."""
        return self.workloads

    def validate(self, options: Options, nodes: Sequence[str]) -> None:  # noqa: B027
        """Raise `UsageError` if the options do not fit each other or the nodes."""

    def refusal(self, effect: Effect) -> str | None:
        """Why an effect cannot act on this system, if it cannot."""
        return None


class NodeSystem(System):
    """A program written to the Node API. It runs on every cluster."""

    # Moments that faults are aimed at, beside syncs: the sending of these classes, and these notes.
    aimed_messages: ClassVar[Sequence[type]] = ()
    aimed_notes: ClassVar[Sequence[str]] = ()
    # With no fault acting, the simulator then neither loses, reorders nor long delays a message.
    reliable_network: ClassVar[bool] = False
    # Messages and journal records hold no list, dict or set, so the simulator need not copy them.
    immutable_messages: ClassVar[bool] = False

    @abstractmethod
    async def main(self, node: Node) -> None:
        """Runs at each start of each node. Handlers and tasks go on when it returns."""

    @abstractmethod
    def client(self, node: Node) -> Client:
        """A client that talks to the cluster through `node`, which has no disk."""
