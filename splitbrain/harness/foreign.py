"""Puts an adapter's program on real hosts."""

import asyncio
import dataclasses
import itertools
import socket
from collections.abc import Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.real import requirements
from splitbrain.cluster.real.agent.frames import ASSIGNMENT, CLOCK
from splitbrain.cluster.real.blueprint import CAPABILITIES, Blueprint, Wants
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.managed import ManagedHost
from splitbrain.cluster.real.threads import OwnThread, in_background
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness import blueprints
from splitbrain.harness.adapting import ThreadedClient, copy_files, files_of, follow_primaries
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.registry import overrides
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import X86_64, BlockingClient, ForeignSystem


class ForeignDeployment(Deployment):
    def __init__(self, system: ForeignSystem, experiment: Experiment, observer: Observer) -> None:
        spec, effects = experiment.spec, experiment.effects
        self._system, self._options, self.observer = system, spec.options, observer
        self._skews = any(harm.skew for effect in effects for harm in effect.impaired.values())
        self._needs_disks = any(effect.unpowered for effect in effects)
        self.has_disks = self._needs_disks or experiment.closes_with_power_loss
        own_images = blueprints.of(system, spec.nodes) if spec.abilities.images else {}
        capabilities = ["SYS_ADMIN"] * self.has_disks + ["SYS_PTRACE"] * self._skews
        if isinstance(system.data_paths, str | PurePosixPath):
            raise UsageError(f"`data_paths` is a list, such as [{str(system.data_paths)!r}]")
        data_paths = [str(path) for path in system.data_paths]
        self.wants = Wants(system.requirements, capabilities, own_images, data_paths)
        self.packages = [
            *system.packages,
            *["libfaketime"] * (system.libfaketime and not own_images),
        ]
        self.log_files, self.port = system.log_files, getattr(system, "port", None)
        self._files = files_of(system)
        # Words that go before each command of a node, and the nodes whose clock libfaketime moves.
        self._prefixes: dict[str, list[str]] = {}
        self._faked: set[str] = set()
        self._disk_trouble = ""
        self._skew_of: dict[str, object] = {}

    def new_client(self, number: int) -> Client:
        home = list(self.reachable.values())[number % len(self.hosts)]
        client = self._system.client(home, self.reachable, self._options)
        return ThreadedClient(client, OwnThread()) if isinstance(client, BlockingClient) else client

    def install(self, host: ManagedHost) -> None:
        self._prepare_data(host)
        copy_files(self._files, host)
        prefix = self._prefixes[host.name] = []
        if self._system.requirements and not host.is_contained:
            prefix += requirements.install_on(host, self._system.requirements)
        if self._skews and self._system.libfaketime and host.link.call("machine")[0] not in X86_64:
            prefix += self._install_libfaketime(host)
        self._system.configure(host, self.hosts, self._options)
        host.link.call("settle")

    def starts_after(self, host: ManagedHost) -> Sequence[str]:
        return host.blueprint.after if host.blueprint else ()

    def life(self, host: ManagedHost, incarnation: int) -> dict[str, Any]:
        given = self._system.commands(host, self.hosts, self._options)
        commands = [[*self._prefixes[host.name], *map(str, argv)] for argv in given]
        # The program gets none of what its container has only for the faults' sake.
        withheld = [CAPABILITIES[name] for name in self.wants.capabilities if host.is_contained]
        life = {"commands": commands, "directory": host.directory, "withheld": withheld}
        if (own := host.blueprint) is None:
            return life
        commands = [_behind_the_entry_point(argv, own) for argv in commands]
        commands = commands or [[*(own.entrypoint or ()), *(own.command or ())]]
        if not all(commands):
            raise UsageError(
                f"the image of {host.name} has no command: give the adapter `commands`"
            )
        return life | {"commands": commands, "environment": own.environment, "user": own.user}

    def impair(self, host: ManagedHost, impairment: Impairment) -> None:
        skew = impairment.skew
        if host.name in self._faked:
            if skew and (skew.drift or skew.strobe):
                raise ClusterError(f"{host.name} is not x86-64, so its clock can only jump")
            host.write(CLOCK, f"{skew.offset if skew else 0:+f}")
        elif skew != self._skew_of.get(host.name):
            self._skew_of[host.name] = skew
            host.link.call("skew", skew and dataclasses.asdict(skew))

    async def is_serving(self, host: ManagedHost) -> bool:
        return await asyncio.wrap_future(in_background(partial(self._is_serving, host)))

    async def follow(self) -> None:
        if self._disk_trouble:
            self.observer.warn(self._disk_trouble)
        await follow_primaries(
            self._system, self.reachable, self._options, self.observer, OwnThread
        )

    def uninstall(self, host: ManagedHost) -> None:
        self._system.stop(host)

    def _is_serving(self, host: ManagedHost) -> bool:
        """A Compose service that names ports is asked on one of those."""
        ports = host.blueprint.ports if host.blueprint else ()
        if overrides(self._system, "is_serving") or (
            self.port and self.port in (ports or [self.port])
        ):
            return self._system.is_serving(self.reachable[host.name])
        try:
            for port in ports[:1]:
                socket.create_connection(host.endpoint(port), timeout=1).close()
        except OSError:
            return False
        return True

    def _prepare_data(self, host: ManagedHost) -> None:
        own, call = host.blueprint, host.link.call
        paths = self.wants.data_paths_of(own)
        call("declare", paths, own and call("account", own.user)[0][:2], host.is_contained)
        try:
            if self.has_disks:
                call("disk", host.is_contained)
        except ClusterError as error:
            why = "power loss needs loop devices, mke2fs and the right to mount"
            if self._needs_disks:
                raise ClusterError(f"{error}; {why}, so name other nemeses") from None
            self.has_disks = False
            self._disk_trouble = f"the run closes with a kill, since {why}: {error}"

    def _install_libfaketime(self, host: ManagedHost) -> list[str]:
        found = host.run("find", "/usr/lib", "-maxdepth", "3", "-name", "libfaketimeMT.so.1")
        if not found.strip():
            raise ClusterError(f"{host.name} has no libfaketime: `apt-get install libfaketime`")
        host.write(CLOCK, "+0")
        self._faked.add(host.name)
        return [
            "env",
            f"LD_PRELOAD={found.split()[0]}",
            f"FAKETIME_TIMESTAMP_FILE={host.directory}/{CLOCK}",
            "FAKETIME_NO_CACHE=1",
            "DONT_FAKE_MONOTONIC=1",
        ]


def _behind_the_entry_point(argv: list[str], own: Blueprint) -> list[str]:
    """As `docker run` has it, unless the command begins with the entry point's program itself."""
    settings = list(itertools.takewhile(ASSIGNMENT.match, argv))
    entry, words = list(own.entrypoint or ()), argv[len(settings) :] or list(own.command or ())
    repeats = entry and words and PurePosixPath(words[0]).name == PurePosixPath(entry[0]).name
    return [*settings, *(entry[:1] + words[1:] if repeats else entry + words)]
