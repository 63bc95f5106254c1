"""What the controller asks of any cluster, and what a cluster tells it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Coroutine, Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from splitbrain.cluster.assertions import Assertions
from splitbrain.cluster.condition import Damage, Effect
from splitbrain.cluster.node import Node

if TYPE_CHECKING:
    from splitbrain.cluster.real.host import Host

T = TypeVar("T")

Main = Callable[[Node], Coroutine[Any, Any, None]]
# (time, "send" | "drop" | "sync", sender, receiver, message type, time of arrival)
TraceEvent = tuple[float, str, str, str, str, float]
# Called with (node, moment, the name of the message type, file or note).
Watcher = Callable[[str, str, str], None]
# A moment, with the name and the node that it must have, if any.
Awaited = tuple[str, str | None, str | None]
# What a disk fault did: the file and offset of a flipped bit, or how many files were lost.
Harm = dict[str, object]

MOMENTS = ("before-send", "after-send", "before-sync", "after-sync", "note")
# Only a foreign program on a simulated operating system reaches these.
SYSTEM_MOMENTS = ("before-rename", "after-rename", "log")
# A longer log keeps only its end.
MAX_LOG_BYTES = 8 << 20


class Stopped(Exception):
    """The run cannot go on, because a program spins or blocks, or a client is at fault."""


class Observer(Protocol):
    assertions: Assertions

    def noted(self, node: str, kind: str, fields: dict[str, Any]) -> None: ...

    def crashed(self, node: str, traceback: str) -> None:
        """The program on a node raised an exception, or ended when nobody had killed it."""

    def warn(self, text: str) -> None:
        """Something that the user should know, and that does not change the verdict."""


class Cluster(ABC):
    nodes: tuple[str, ...]
    # On a cluster that aims, it is called at each moment, before the node's next instruction.
    watcher: Watcher | None = None
    # Hears each moment just before `watcher` does, and none while there is no watcher.
    listener: Watcher | None = None
    # Set it to a list, and a cluster that is deterministic adds each message and sync.
    trace: list[TraceEvent] | None = None

    @abstractmethod
    def run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Start every node, run the controller, then collect logs and tear down, come what may."""

    @abstractmethod
    async def impose(self, condition: Effect) -> None:
        """Kill, start, pause, resume, cut and impair until the cluster is in this condition."""

    def impose_now(self, condition: Effect) -> None:
        """`impose` for a watcher. It takes hold before the watched node goes on."""
        raise NotImplementedError

    def await_moments(self, awaited: Collection[Awaited]) -> None:  # noqa: B027
        """Only these moments matter to `watcher`, so a cluster need not stop at others."""

    def reseed(self, entropy: str) -> None:  # noqa: B027
        """On a deterministic cluster, draw all later timing from other streams."""

    @abstractmethod
    async def damage(self, node: str, how: Damage, share: float, files: str = "*") -> Harm | None:
        """Harm a dead node's `files`, `share` of the way through. None if they held nothing."""

    @property
    def loses_power(self) -> bool:
        """Whether `Effect.unpowered` takes a foreign program's unsynced writes away."""
        return True

    def had_data_to_lose(self, nodes: Collection[str]) -> bool:
        """Whether, when it lost power, one of them had ever written where that acts."""
        return True

    async def with_hosts(self, work: Callable[[Mapping[str, "Host"]], T]) -> T:
        """Run blocking code with the nodes' machines, on a cluster that has real ones."""
        raise NotImplementedError

    @abstractmethod
    def client_node(self, name: str) -> Node:
        """An endpoint on the controller that reaches every node, whatever links are cut."""

    @abstractmethod
    def logs(self) -> dict[str, str]:
        """Each node's log, once `run` has ended."""

    def recording(self) -> Mapping[str, bytes]:
        """What each node and client put on its tape, once `run` has ended, if they keep one."""
        return {}
