"""How one kind of program is put on real hosts."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.node import Node
from splitbrain.cluster.real.blueprint import Wants
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.stand_in import StandIn
from splitbrain.errors import ClusterError


class Deployment(ABC):
    """Methods that take a host and are not `async` may block, and run on that host's thread."""

    packages: Sequence[str] = ()
    wants = Wants()
    log_files: Sequence[str] = ()
    # The one port of a Node program, whose transport also applies the packet faults.
    node_port: int | None = None
    # The module that runs as the parent of a node's processes, and its arguments.
    supervisor: Sequence[str] = ("splitbrain.cluster.real.agent.supervisor",)
    observer: Observer
    hosts: Mapping[str, ManagedHost]
    # The hosts as code on the controller gets them, and the port that it is sure to dial.
    reachable: Mapping[str, Host] = {}
    port: int | None = None
    # Whether the data is on disks that can lose power. A Node's disk loses as much in a kill.
    has_disks = False

    def adopt(self, hosts: Mapping[str, ManagedHost]) -> None:
        self.hosts = hosts
        self.reachable = {n: StandIn(h, self.port) if h.relay else h for n, h in hosts.items()}

    def starts_after(self, host: ManagedHost) -> Sequence[str]:
        return ()

    @abstractmethod
    def install(self, host: ManagedHost) -> None: ...

    @abstractmethod
    def life(self, host: ManagedHost, incarnation: int) -> Any:
        """What the supervisor needs to start the node once."""

    @abstractmethod
    def impair(self, host: ManagedHost, impairment: Impairment) -> None: ...

    @abstractmethod
    async def is_serving(self, host: ManagedHost) -> bool: ...

    @abstractmethod
    async def follow(self) -> None:
        """Run beside the controller until cancelled. An exception ends the run."""

    def heard(self, host: ManagedHost, words: list[Any]) -> None:  # noqa: B027
        """Take in what a Node program said on its line."""

    def ended(self, host: ManagedHost, how: str) -> None:
        """A process ended though nobody killed it."""
        self.observer.crashed(host.name, f"{how}\n{host.log(2000)}")

    def collect(self, host: ManagedHost) -> None:  # noqa: B027
        """Fetch what the run keeps beside the logs."""

    def recording(self) -> Mapping[str, bytes]:
        return {}

    def uninstall(self, host: ManagedHost) -> None:  # noqa: B027
        """Undo what `install` did outside the host's directory."""

    def close(self) -> None:
        for host in self.reachable.values():
            if isinstance(host, StandIn):
                host.retire()

    def client_node(self, name: str) -> Node:
        raise ClusterError("only a Node program can be reached through a Node")
