"""A cluster of real processes on a fleet of hosts, whichever fleet and whichever program."""

import asyncio
import contextlib
import json
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from splitbrain.cluster.base import MAX_LOG_BYTES, Cluster
from splitbrain.cluster.condition import Damage, Effect
from splitbrain.cluster.node import HEALTHY, Node
from splitbrain.cluster.real import firewall, hostctl
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.host import Fleet, ManagedHost
from splitbrain.errors import ClusterError

T = TypeVar("T")

START_TIMEOUT = 60.0


class RealCluster(Cluster):
    def __init__(
        self,
        nodes: tuple[str, ...],
        fleet: Fleet,
        deployment: Deployment,
        say: Callable[[str], None] = lambda text: None,
        *,
        leave_running: bool = False,
    ) -> None:
        self.nodes = nodes
        self.hosts: dict[str, ManagedHost] = {}
        self._fleet, self._deployment, self._say = fleet, deployment, say
        self._leave_running = leave_running
        self._condition = Effect()
        self._imposing = asyncio.Lock()
        self._lives: Counter[str] = Counter()
        self._logs: dict[str, str] = {}
        self._pool = ThreadPoolExecutor(2 * len(nodes))

    def run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        finished = False
        try:
            self.hosts = self._fleet.open(self.nodes, self._deployment.packages)
            self._deployment.hosts = self.hosts
            self._say(f"starting {len(self.nodes)} nodes")
            result = _run_loop(self._run(controller))
            finished = True
        finally:
            with _signals_deferred():
                self._tear_down(finished)
        return result

    async def impose(self, condition: Effect) -> None:
        async with self._imposing:
            before, self._condition = self._condition, condition
            await self._on_all(lambda host: self._change(host, before, condition))

    async def damage(self, node: str, how: Damage, share: float) -> bool:
        work = self._pool.submit(self.hosts[node].control, "damage", how, str(share))
        return int(await asyncio.wrap_future(work)) > 0

    def client_node(self, name: str) -> Node:
        return self._deployment.client_node(name)

    def logs(self) -> dict[str, str]:
        return self._logs

    async def _run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        await self._on_all(self._install)
        await self._on_all(self._start)
        await asyncio.gather(*map(self._await_serving, self.hosts.values()))
        await self._on_all(lambda host: self._deployment.impair(host, HEALTHY))
        following = asyncio.create_task(self._deployment.follow())
        try:
            return await controller()
        finally:
            following.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await following

    async def _on_all(self, work: Callable[[ManagedHost], object]) -> None:
        jobs = [self._pool.submit(work, host) for host in self.hosts.values()]
        for outcome in await asyncio.gather(
            *map(asyncio.wrap_future, jobs), return_exceptions=True
        ):
            if isinstance(outcome, BaseException):
                raise outcome

    def _install(self, host: ManagedHost) -> None:
        host.write(hostctl.SCRIPT, Path(hostctl.__file__).read_bytes())
        self._deployment.install(host)

    async def _await_serving(self, host: ManagedHost) -> None:
        began = looked = time.monotonic()
        while not await self._deployment.is_serving(host):
            await asyncio.sleep(0.05)
            if time.monotonic() - looked > 1.5:
                ended = await asyncio.wrap_future(self._pool.submit(host.control, "ended"))
                looked = time.monotonic()
                if ended or looked - began > START_TIMEOUT:
                    why = ended.strip() or f"it is not serving after {START_TIMEOUT:g} s"
                    tail = "\n".join(self._read_log(host).splitlines()[-20:])
                    raise ClusterError(f"{host.name} did not come up: {why}. Its log ends:\n{tail}")

    def _change(self, host: ManagedHost, before: Effect, after: Effect) -> None:
        name = host.name
        was_killed, killed = name in before.killed, name in after.killed
        if killed and not was_killed:
            self._report(host, host.control("kill"))
        if (rules := self._rules(host, after)) != self._rules(host, before):
            host.run("nft", rules)
        old, new = before.impaired.get(name, HEALTHY), after.impaired.get(name, HEALTHY)
        if old != new:
            self._deployment.impair(host, new)
        # A node that was told to tear a write may have died of it.
        started = not killed and (was_killed or (old.tear and not new.tear))
        if started:
            self._start(host)
        if name in after.paused and (started or name not in before.paused):
            host.control("pause")
        elif name in before.paused and name not in after.paused and not killed:
            host.control("resume")

    def _rules(self, host: ManagedHost, condition: Effect) -> str:
        port = self._deployment.node_port
        loss = {} if port else {name: each.loss for name, each in condition.impaired.items()}
        return firewall.ruleset(host, self.hosts, condition.cut, loss, port)

    def _start(self, host: ManagedHost) -> None:
        commands = self._deployment.commands(host, self._lives[host.name])
        self._lives[host.name] += 1
        self._report(host, host.control("start", json.dumps(commands)))

    def _report(self, host: ManagedHost, ended: str) -> None:
        if ended:
            self._deployment.ended(host, ended.strip())

    def _read_log(self, host: ManagedHost) -> str:
        files = ("node.log", *self._deployment.log_files)
        return "".join(host.tail(file, MAX_LOG_BYTES) for file in files)

    def _tear_down(self, finished: bool) -> None:
        leave = finished and self._leave_running

        def last_look(host: ManagedHost) -> None:
            self._report(host, host.control("ended" if leave else "kill"))
            self._logs[host.name] = self._read_log(host)
            if not leave:
                self._deployment.uninstall(host)

        try:
            self._pool.shutdown(cancel_futures=True)
            with ThreadPoolExecutor(len(self.nodes)) as pool:
                looks = [pool.submit(last_look, host) for host in self.hosts.values()]
            for host, look in zip(self.hosts.values(), looks, strict=True):
                try:
                    look.result()
                    self._deployment.collect(host)
                except ClusterError:
                    # After an earlier failure this one is its echo, and must not hide it.
                    if finished:
                        raise
        finally:
            if leave:
                self._say(self._fleet.leave())
            else:
                self._fleet.close()


def _run_loop(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, except that it does not wait for ever on a client that ignores cancelling."""
    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(main)
    finally:
        loop.set_exception_handler(lambda loop, context: None)
        if left := asyncio.all_tasks(loop):
            for task in left:
                task.cancel()
            loop.run_until_complete(asyncio.wait(left, timeout=2))
        loop.close()


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back, so that neither can leave containers behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
