"""Puts an adapter's program on real hosts, and runs its blocking clients."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.real.agent.frames import CLOCK
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.stand_in import StandIn
from splitbrain.cluster.real.threads import OwnThread, in_background
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness.blame import frames_of
from splitbrain.options import Options
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import BlockingClient, ForeignSystem

_PRIMARY_POLL = 0.5


class ThreadedClient(Client):
    def __init__(self, blocking: BlockingClient) -> None:
        self._blocking, self._thread = blocking, OwnThread()

    async def setup(self) -> None:
        await self._thread.call(self._blocking.setup)

    async def invoke(self, f: str, value: Any) -> Any:
        return await self._thread.call(partial(self._blocking.invoke, f, value))

    async def close(self) -> None:
        self._thread.call(self._blocking.close).cancel()
        self._thread.finish()


class ForeignDeployment(Deployment):
    def __init__(
        self, system: ForeignSystem, options: Options, observer: Observer, *, skews: bool
    ) -> None:
        self.packages = [*system.packages, *["libfaketime"] * system.libfaketime]
        self.log_files = system.log_files
        self._system, self._options, self.observer, self._skews = system, options, observer, skews
        self._environment: dict[str, list[str]] = {}
        # The hosts as clients get them.
        self._reachable: dict[str, Host] = {}
        try:
            self._files = {
                name: (Path(source).read_bytes(), Path(source).stat().st_mode & 0o777)
                for name, source in system.files.items()
            }
        except OSError as error:
            raise UsageError(f"{error.filename} cannot be read: {error.strerror}") from None

    def adopt(self, hosts: Mapping[str, ManagedHost]) -> None:
        self.hosts, port = hosts, getattr(self._system, "port", None)
        self._reachable = {n: StandIn(h, port) if h.relay else h for n, h in hosts.items()}

    def new_client(self, number: int) -> Client:
        home = list(self._reachable.values())[number % len(self.hosts)]
        client = self._system.client(home, self._reachable, self._options)
        return ThreadedClient(client) if isinstance(client, BlockingClient) else client

    def install(self, host: ManagedHost) -> None:
        host.run("mkdir", "-p", "data")
        for name, (content, mode) in self._files.items():
            host.write(name, content, mode)
        if self._skews:
            found = host.run("find", "/usr/lib", "-maxdepth", "3", "-name", "libfaketimeMT.so.1")
            if not found.strip():
                raise ClusterError(f"{host.name} has no libfaketime: `apt-get install libfaketime`")
            host.write(CLOCK, "+0")
            self._environment[host.name] = [
                "env",
                f"LD_PRELOAD={found.split()[0]}",
                f"FAKETIME_TIMESTAMP_FILE={host.directory}/{CLOCK}",
                "FAKETIME_NO_CACHE=1",
                "DONT_FAKE_MONOTONIC=1",
            ]
        self._system.configure(host, self.hosts, self._options)

    def life(self, host: ManagedHost, incarnation: int) -> list[list[str]]:
        commands = self._system.commands(host, self.hosts, self._options)
        return [[*self._environment.get(host.name, ()), *map(str, argv)] for argv in commands]

    def impair(self, host: ManagedHost, impairment: Impairment) -> None:
        if self._skews:
            host.write(CLOCK, f"{impairment.skew.offset if impairment.skew else 0:+f}")

    async def is_serving(self, host: ManagedHost) -> bool:
        ask = partial(self._system.is_serving, self._reachable[host.name])
        return await asyncio.wrap_future(in_background(ask))

    async def follow(self) -> None:
        thread, ask = OwnThread(), partial(self._system.primaries, self._reachable, self._options)
        known: list[str] = []
        shown: set[type] = set()
        try:
            while self._system.has_primaries:
                try:
                    now = await thread.call(lambda: self._named(ask()))
                except Exception as error:
                    if type(error) not in shown:
                        shown.add(type(error))
                        self.observer.warn(f"primaries() raised an exception:\n{frames_of(error)}")
                else:
                    self._announce([name for name in known if now and name not in now], "backup")
                    self._announce([name for name in now if name not in known], "primary")
                    known = now or known
                await asyncio.sleep(_PRIMARY_POLL)
        finally:
            thread.finish()

    def _named(self, primaries: Iterable[str] | None) -> list[str]:
        names = list(primaries or ())
        if not set(names) <= self.hosts.keys():
            raise ValueError(f"it must return a list of nodes' names, not {primaries!r}")
        return names

    def _announce(self, nodes: list[str], role: str) -> None:
        for node in nodes:
            self.observer.noted(node, "role", {"role": role})

    def uninstall(self, host: ManagedHost) -> None:
        self._system.stop(host)

    def close(self) -> None:
        for host in self._reachable.values():
            if isinstance(host, StandIn):
                host.retire()
