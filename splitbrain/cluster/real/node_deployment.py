"""How a Node program is put on real hosts, and how its recordings come back."""

import asyncio
import dataclasses
import json
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.host import archive
from splitbrain.cluster.real.live import ClientNode
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.process import CONFIG
from splitbrain.cluster.recording import tape
from splitbrain.errors import ClusterError
from splitbrain.options import Options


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
        self._clients: dict[str, ClientNode] = {}
        self._tapes: dict[str, bytes] = {}
        self._is_recorded = True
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
            case ["untaped", why]:
                self._is_recorded = False
                self.observer.warn(
                    f"the run has no recording, as {host.name} failed to write: {why}"
                )
            case ["torn"]:
                self._dying.add(host.name)
            case ["crash", text]:
                self._dying.add(host.name)
                self.observer.crashed(host.name, text)
            case ["broken", text]:
                self._dying.add(host.name)
                raise ClusterError(f"{host.name} failed through no fault of its program: {text}")

    def ended(self, host: ManagedHost, how: str) -> None:
        if host.name not in self._dying:
            super().ended(host, how)
        self._dying.discard(host.name)

    def client_node(self, name: str) -> ClientNode:
        if name not in self._clients:
            places = {node: self._places[node] for node in self.hosts}
            self._clients[name] = ClientNode(
                name, places, self._token, self._options, self._seed, self._client_errors.put_nowait
            )
        return self._clients[name]

    def collect(self, host: ManagedHost) -> None:
        self._tapes[host.name] = host.link.call("tail", tape.FILE, 2 * tape.MAX_BYTES)[1]

    def recording(self) -> Mapping[str, bytes]:
        if not (self._is_recorded and self._clients) or self._tapes.keys() != self.hosts.keys():
            return {}
        clients = {name: bytes(client.written) for name, client in self._clients.items()}
        return dict(sorted(self._tapes.items())) | clients


def _sources(code: Mapping[str, Path]) -> dict[str, bytes]:
    files = {}
    for name, path in code.items():
        # The agent has brought this package along.
        if name != "splitbrain":
            for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
                inside = Path("code", name, file.relative_to(path))
                files[inside.as_posix()] = file.read_bytes()
    return files
