"""How one kind of program is put on real hosts, and the deployment of Node programs."""

import asyncio
import dataclasses
import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.node import Node
from splitbrain.cluster.real.host import ManagedHost, archive
from splitbrain.cluster.real.process import (
    CONFIG,
    CRASH,
    IMPAIRMENT,
    NOTES,
    TORN,
    FetchNotes,
)
from splitbrain.cluster.real.transport import TcpNode
from splitbrain.errors import ClusterError
from splitbrain.options import Options
from splitbrain.streams import stream

_MAX_NOTES_BYTES = 256 << 20
_NOTES_POLL = 0.1


class Deployment(ABC):
    packages: Sequence[str] = ()
    log_files: Sequence[str] = ()
    # The one port of a Node program, whose transport also applies the packet faults.
    node_port: int | None = None
    hosts: Mapping[str, ManagedHost]

    @abstractmethod
    def install(self, host: ManagedHost) -> None: ...

    @abstractmethod
    def commands(self, host: ManagedHost, incarnation: int) -> list[list[str]]: ...

    @abstractmethod
    def impair(self, host: ManagedHost, impairment: Impairment) -> None: ...

    @abstractmethod
    async def is_serving(self, host: ManagedHost) -> bool: ...

    @abstractmethod
    async def follow(self) -> None:
        """Pass what the nodes report to the observer, until cancelled."""

    @abstractmethod
    def ended(self, host: ManagedHost, how: str) -> None:
        """A process failed though nobody killed it."""

    def collect(self, host: ManagedHost) -> None:  # noqa: B027
        """Fetch what `follow` has not seen yet."""

    def uninstall(self, host: ManagedHost) -> None:  # noqa: B027
        """Undo what `install` did outside the host's directory."""

    def client_node(self, name: str) -> Node:
        raise ClusterError("only a Node program can be reached through a Node")


class NodeDeployment(Deployment):
    def __init__(
        self,
        launcher: Sequence[str],
        code: Mapping[str, Path],
        options: Options,
        seed: object,
        observer: Observer,
    ) -> None:
        """`code` maps a name in the hosts' import path to a file or package on the controller."""
        self._launcher, self._options, self._seed = launcher, options, seed
        self._observer = observer
        self._code = archive(_sources(code))
        self._token = secrets.token_hex(16)
        # Random, since SSH hosts may serve two runs at once. It lies below the ephemeral ports.
        self._port = self.node_port = 20_000 + secrets.randbelow(10_000)
        self._clients: dict[str, TcpNode] = {}
        self._notes_read: dict[str, int] = {}
        self._explained_deaths: dict[str, int] = {}
        self._deaths: dict[str, list[str]] = {}

    def install(self, host: ManagedHost) -> None:
        config = {"name": host.name, "addresses": self._addresses(), "port": self._port}
        config |= {"token": self._token, "options": dict(self._options), "seed": str(self._seed)}
        host._unpack(self._code)
        host.write(CONFIG, json.dumps(config), 0o600)

    def commands(self, host: ManagedHost, incarnation: int) -> list[list[str]]:
        return [["env", "PYTHONPATH=code", "python3", *self._launcher, str(incarnation)]]

    def impair(self, host: ManagedHost, impairment: Impairment) -> None:
        host.swap(IMPAIRMENT, json.dumps(dataclasses.asdict(impairment)))

    async def is_serving(self, host: ManagedHost) -> bool:
        return await self._fetch_notes(host.name)

    async def follow(self) -> None:
        async def follow_one(name: str) -> None:
            while True:
                await self._fetch_notes(name)
                await asyncio.sleep(_NOTES_POLL)

        try:
            await asyncio.gather(*map(follow_one, self.hosts))
        finally:
            for client in self._clients.values():
                client.close()
            for client in self._clients.values():
                if client.failure is not None:
                    raise client.failure

    def ended(self, host: ManagedHost, how: str) -> None:
        self._deaths.setdefault(host.name, []).append(how)

    def collect(self, host: ManagedHost) -> None:
        notes = host.tail(NOTES, _MAX_NOTES_BYTES).encode()
        if len(notes) >= _MAX_NOTES_BYTES:
            raise ClusterError(f"{host.name} wrote more than {_MAX_NOTES_BYTES >> 20} MB of notes")
        self._take_notes(host.name, notes[self._notes_read.get(host.name, 0) :])
        for how in self._deaths.get(host.name, [])[self._explained_deaths.get(host.name, 0) :]:
            self._observer.crashed(host.name, f"{how}\n{host.tail('node.log', 2000)}")

    def client_node(self, name: str) -> Node:
        if name not in self._clients:
            random = stream(self._seed, "node", name, 0)
            self._clients[name] = TcpNode(
                name, self._addresses(), self._port, self._token, self._options, random
            )
        return self._clients[name]

    def _addresses(self) -> dict[str, str]:
        return {name: host.address for name, host in self.hosts.items()}

    async def _fetch_notes(self, name: str) -> bool:
        asked = FetchNotes(self._notes_read.get(name, 0))
        try:
            self._take_notes(name, await self.client_node("controller").request(name, asked, 0.25))
        except TimeoutError:
            return False
        return True

    def _take_notes(self, name: str, data: bytes) -> None:
        whole = data[: data.rfind(b"\n") + 1]
        self._notes_read[name] = self._notes_read.get(name, 0) + len(whole)
        for line in whole.splitlines():
            try:
                kind, fields = json.loads(line)
            except (ValueError, TypeError):
                raise ClusterError(f"{name} damaged its notes file: {line[:80]!r}") from None
            if kind in (CRASH, TORN):
                self._explained_deaths[name] = self._explained_deaths.get(name, 0) + 1
            if kind == CRASH:
                self._observer.crashed(name, fields["traceback"])
            elif kind != TORN:
                self._observer.noted(name, kind, fields)


def _sources(code: Mapping[str, Path]) -> dict[str, bytes]:
    files = {}
    for name, path in code.items():
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            inside = Path("code", name, file.relative_to(path))
            files[inside.as_posix()] = file.read_bytes()
    return files
