"""How one kind of program is put on real hosts, and the deployment of Node programs."""

import asyncio
import dataclasses
import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.node import Node
from splitbrain.cluster.real.blueprint import Wants
from splitbrain.cluster.real.host import Host, archive
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.process import CONFIG
from splitbrain.cluster.real.stand_in import StandIn
from splitbrain.cluster.real.transport import TcpNode
from splitbrain.errors import ClusterError
from splitbrain.options import Options
from splitbrain.streams import stream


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

    def uninstall(self, host: ManagedHost) -> None:  # noqa: B027
        """Undo what `install` did outside the host's directory."""

    def close(self) -> None:
        for host in self.reachable.values():
            if isinstance(host, StandIn):
                host.retire()

    def client_node(self, name: str) -> Node:
        raise ClusterError("only a Node program can be reached through a Node")


class NodeDeployment(Deployment):
    def __init__(
        self,
        supervisor: Sequence[str],
        code: Mapping[str, Path],
        options: Options,
        seed: object,
        observer: Observer,
    ) -> None:
        """`code` maps a name in the hosts' import path to a file or package on the controller."""
        self.supervisor, self.observer = supervisor, observer
        self._options, self._seed = options, seed
        self._code = archive(_sources(code))
        self._token = secrets.token_hex(16)
        # Random, since SSH hosts may serve two runs at once. It lies below the ephemeral ports.
        self._port = self.node_port = 20_000 + secrets.randbelow(10_000)
        self._places: dict[str, tuple[str, int]] = {}
        self._clients: dict[str, TcpNode] = {}
        self._client_errors: asyncio.Queue[BaseException] = asyncio.Queue()
        self._listening: set[str] = set()
        # Nodes that have said why they are about to die.
        self._dying: set[str] = set()

    def install(self, host: ManagedHost) -> None:
        addresses = {name: each.address for name, each in self.hosts.items()}
        config = {"name": host.name, "addresses": addresses, "port": self._port}
        config |= {"token": self._token, "options": dict(self._options), "seed": str(self._seed)}
        host._unpack(self._code)
        host.write(CONFIG, json.dumps(config), 0o600)
        self._places[host.name] = host.endpoint(self._port)

    def life(self, host: ManagedHost, incarnation: int) -> int:
        return incarnation

    def impair(self, host: ManagedHost, impairment: Impairment) -> None:
        host.tell(impairment=dataclasses.asdict(impairment), begin=True, standing=True)

    async def is_serving(self, host: ManagedHost) -> bool:
        return host.name in self._listening

    async def follow(self) -> None:
        try:
            raise await self._client_errors.get()
        finally:
            for client in self._clients.values():
                client.close()

    def heard(self, host: ManagedHost, words: list[Any]) -> None:
        match words:
            case ["listening"]:
                self._listening.add(host.name)
                self._dying.discard(host.name)
            case ["note", kind, fields]:
                self.observer.noted(host.name, kind, fields)
            case ["torn"]:
                self._dying.add(host.name)
            case ["crash", text]:
                self._dying.add(host.name)
                self.observer.crashed(host.name, text)

    def ended(self, host: ManagedHost, how: str) -> None:
        if host.name not in self._dying:
            super().ended(host, how)
        self._dying.discard(host.name)

    def client_node(self, name: str) -> Node:
        if name not in self._clients:
            random = stream(self._seed, "node", name, 0)
            places = {node: self._places[node] for node in self.hosts}
            self._clients[name] = TcpNode(name, places, self._token, self._options, random)
            self._clients[name].on_error = self._client_errors.put_nowait
        return self._clients[name]


def _sources(code: Mapping[str, Path]) -> dict[str, bytes]:
    files = {}
    for name, path in code.items():
        # The agent has brought this package along.
        if name != "splitbrain":
            for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
                inside = Path("code", name, file.relative_to(path))
                files[inside.as_posix()] = file.read_bytes()
    return files
