"""A cluster of simulated machines that run an adapter's commands."""

from __future__ import annotations

import asyncio
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from splitbrain.cluster.base import MAX_LOG_BYTES, Awaited, Cluster, Harm, Observer
from splitbrain.cluster.condition import Damage, Effect
from splitbrain.cluster.node import HEALTHY, Node
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.simos import program
from splitbrain.cluster.simos.bridge import AdapterProcess
from splitbrain.cluster.simos.host import SimHost
from splitbrain.cluster.simos.kernel import Kernel
from splitbrain.cluster.simos.machine import Machine
from splitbrain.cluster.simos.process import Process
from splitbrain.errors import ClusterError

T = TypeVar("T")

# Virtual seconds: for an interpreter to start, and for a node to serve at first.
_START_UP, _START_TIMEOUT = 0.02, 60.0


class Installation(ABC):
    """What is to run on the machines. All but `follow` is called on a simulated thread."""

    log_files: Sequence[str] = ()
    data_paths: Sequence[str] = ()

    @abstractmethod
    def install(self, host: Host) -> None: ...

    @abstractmethod
    def commands(self, host: Host) -> list[list[str]]: ...

    @abstractmethod
    def is_serving(self, host: Host) -> bool: ...

    @abstractmethod
    async def follow(self) -> None:
        """Pass on what the adapter knows of the nodes' roles, until cancelled."""


class SimOsCluster(Cluster):
    installation: Installation

    def __init__(self, kernel: Kernel, adapter: AdapterProcess, observer: Observer) -> None:
        self.nodes = kernel.nodes
        self.hosts: dict[str, Host] = {n: SimHost(each) for n, each in kernel.machines.items()}
        self._kernel, self._adapter, self._observer = kernel, adapter, observer
        self._condition = Effect()
        # The start that each node is waiting for, or has had.
        self._lives: dict[str, asyncio.Future[Any]] = {}
        self._parked: dict[Process, list[Any]] = {}
        self._serving = False
        self._early_ends: dict[str, str] = {}
        kernel.watched, kernel.at_moment = lambda: self.watcher, self._at_moment

    def run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        kernel = self._kernel
        kernel.trace, kernel.log_files = self.trace, self.installation.log_files
        result: T = kernel.complete(kernel.loop.create_task(self._run(controller)))
        return result

    async def impose(self, condition: Effect) -> None:
        self.impose_now(condition)

    def impose_now(self, condition: Effect) -> None:
        before, self._condition = self._condition, condition
        for link in before.cut ^ condition.cut:
            self._kernel.network.link(*link).cut = link in condition.cut
        for name, machine in self._kernel.machines.items():
            harm = condition.impaired.get(name, HEALTHY)
            if name in condition.killed:
                self._kill(machine, unpowered=name in condition.unpowered)
            elif name in before.killed or (machine.torn and not harm.tear):
                self._start(machine)
            if not machine.powered and name not in condition.unpowered:
                machine.power_on()
            machine.impair(harm)
            self._pause_or_resume(machine)

    def await_moments(self, awaited: Collection[Awaited]) -> None:
        patterns = dict.fromkeys(name or "" for moment, name, _ in awaited if moment == "log")
        self._kernel.log_patterns = [re.compile(pattern) for pattern in patterns]
        self._kernel.awaited_names = {name for _, name, _ in awaited}

    def reseed(self, entropy: str) -> None:
        self._kernel.seed = entropy
        self._kernel.network.reseed(entropy)

    async def damage(self, node: str, how: Damage, share: float, files: str = "*") -> Harm | None:
        storage = self._kernel.machines[node].storage
        return storage.damage(how, share, files, self.installation.data_paths)

    def had_data_to_lose(self, nodes: Collection[str]) -> bool:
        disks = (self._kernel.machines[node].storage for node in nodes)
        return any(disk.was_written or disk.untested for disk in disks)

    async def with_hosts(self, work: Callable[[Mapping[str, Host]], T]) -> T:
        result: T = await self._adapter.call(partial(work, self.hosts))
        return result

    def client_node(self, name: str) -> Node:
        raise ClusterError("only a Node program can be reached through a Node")

    def logs(self) -> dict[str, str]:
        logs = {}
        for name, machine in self._kernel.machines.items():
            logs[name] = str(machine.log)
            for file in self._kernel.log_files:
                if os.path.isfile(path := os.path.join(machine.directory, file)):
                    with open(path, "rb") as log:
                        text = log.read()[-MAX_LOG_BYTES:].decode(errors="replace")
                    logs[name] += self._kernel.scrub(text)
        if said := str(self._kernel.controller.log):
            logs[self._kernel.controller.name] = said
        return logs

    def files_of_c_code(self) -> list[str]:
        """Those whose syncs the simulator could not see."""
        found: set[str] = set()
        for machine in self._kernel.machines.values():
            machine.storage.look_for_foreign_files()
            found |= machine.storage.untested
        return sorted(found)

    async def _run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        machines, install = self._kernel.machines.values(), self.installation.install
        await asyncio.gather(
            *(self._adapter.call(partial(install, h)) for h in self.hosts.values())
        )
        for machine in machines:
            machine.storage.begin_sync(None)()
            machine.storage.was_written = False
            self._start(machine)
        await asyncio.gather(*map(self._await_serving, machines))
        self._serving = True
        following = asyncio.ensure_future(self.installation.follow())
        try:
            return await controller()
        finally:
            following.cancel()

    async def _await_serving(self, machine: Machine) -> None:
        name, now = machine.name, self._kernel.loop.time
        ask, deadline = (
            partial(self.installation.is_serving, self.hosts[name]),
            now() + _START_TIMEOUT,
        )
        while True:
            await asyncio.sleep(0.05)
            asking = self._adapter.call(ask)
            await asyncio.wait([asking], timeout=_START_TIMEOUT)
            if name not in self._early_ends and asking.done() and asking.result():
                return
            if name in self._early_ends or now() > deadline:
                why = self._early_ends.get(name, f"it is not serving after {_START_TIMEOUT:g} s")
                tail = self._kernel.scrub("\n".join(machine.tail))
                raise ClusterError(f"{name} did not come up: {why}. Its log ends:\n{tail}")

    def _start(self, machine: Machine) -> None:
        name, machine.torn = machine.name, False

        async def start() -> None:
            await asyncio.sleep(_START_UP)
            ask = partial(self.installation.commands, self.hosts[name])
            commands = await self._adapter.call(ask)
            machine.remark("started")
            for argv in commands:
                program.start(machine, argv).on_exit = partial(self._ended, argv)
            self._pause_or_resume(machine)

        def check(task: asyncio.Future[Any]) -> None:
            if not task.cancelled() and (error := task.exception()) is not None:
                self._kernel.fail(error)

        self._lives[name] = self._kernel.loop.create_task(start())
        self._lives[name].add_done_callback(check)

    def _kill(self, machine: Machine, *, unpowered: bool) -> None:
        self._lives[machine.name].cancel()
        for process in machine.processes:
            self._parked.pop(process, None)
        if unpowered and machine.powered:
            machine.remark("lost power")
            machine.power_off()
        elif machine.processes:
            machine.remark("killed")
            machine.kill()

    def _pause_or_resume(self, machine: Machine) -> None:
        for process in machine.processes:
            if machine.name in self._condition.paused:
                process.loop.held = self._parked.setdefault(process, []).append
            elif process in self._parked:
                process.loop.held = None
                self._kernel.scheduler.ready.extend(self._parked.pop(process))

    def _ended(self, argv: Sequence[str], process: Process) -> None:
        machine = process.machine
        how = f"{argv[0]} ended with status {process.status}"
        machine.remark(how)
        # As on a real host, a node whose last command ends is gone, whatever the status.
        is_last = not any(each.on_exit for each in machine.processes)
        if (process.status or is_last) and self._serving:
            self._observer.crashed(machine.name, "\n".join([how, *machine.tail]))
        elif process.status:
            self._early_ends[machine.name] = how

    def _at_moment(self, node: str, moment: str, name: str) -> None:
        if self.watcher is not None and node in self.nodes:
            if self.listener is not None:
                self.listener(node, moment, name)
            self.watcher(node, moment, name)
