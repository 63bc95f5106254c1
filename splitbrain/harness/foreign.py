"""Puts an adapter's program on real hosts."""

import asyncio
from collections.abc import Mapping
from functools import partial

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.real import requirements
from splitbrain.cluster.real.agent.frames import CLOCK
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.stand_in import StandIn
from splitbrain.cluster.real.threads import OwnThread, in_background
from splitbrain.errors import ClusterError
from splitbrain.harness.adapting import ThreadedClient, copy_files, files_of, follow_primaries
from splitbrain.options import Options
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import BlockingClient, ForeignSystem


class ForeignDeployment(Deployment):
    def __init__(
        self,
        system: ForeignSystem,
        options: Options,
        observer: Observer,
        *,
        skews: bool,
        installs: bool,
    ) -> None:
        """Unless it `installs` the requirements, the hosts come with them."""
        self.packages = [*system.packages, *["libfaketime"] * system.libfaketime]
        self.log_files = system.log_files
        self._system, self._options, self.observer, self._skews = system, options, observer, skews
        self._environment: dict[str, list[str]] = {}
        # The hosts as clients get them.
        self._reachable: dict[str, Host] = {}
        self._files, self._installs = files_of(system), installs

    def adopt(self, hosts: Mapping[str, ManagedHost]) -> None:
        self.hosts, port = hosts, getattr(self._system, "port", None)
        self._reachable = {n: StandIn(h, port) if h.relay else h for n, h in hosts.items()}

    def new_client(self, number: int) -> Client:
        home = list(self._reachable.values())[number % len(self.hosts)]
        client = self._system.client(home, self._reachable, self._options)
        return ThreadedClient(client, OwnThread()) if isinstance(client, BlockingClient) else client

    def install(self, host: ManagedHost) -> None:
        host.run("mkdir", "-p", "data")
        copy_files(self._files, host)
        self._environment[host.name] = []
        if self._installs and self._system.requirements:
            self._environment[host.name] = requirements.install_on(host, self._system.requirements)
        if self._skews:
            found = host.run("find", "/usr/lib", "-maxdepth", "3", "-name", "libfaketimeMT.so.1")
            if not found.strip():
                raise ClusterError(f"{host.name} has no libfaketime: `apt-get install libfaketime`")
            host.write(CLOCK, "+0")
            self._environment[host.name] += [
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
        await follow_primaries(
            self._system, self._reachable, self._options, self.observer, OwnThread
        )

    def uninstall(self, host: ManagedHost) -> None:
        self._system.stop(host)

    def close(self) -> None:
        for host in self._reachable.values():
            if isinstance(host, StandIn):
                host.retire()
