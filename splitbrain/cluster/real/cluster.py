"""A cluster of real processes on a fleet of hosts, whichever fleet and whichever program."""

import asyncio
import contextlib
import dataclasses
import json
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Coroutine, Mapping
from concurrent import futures
from functools import partial
from typing import Any, TypeVar

from splitbrain.cluster.base import MAX_LOG_BYTES, Awaited, Cluster, Harm
from splitbrain.cluster.condition import Damage, Effect
from splitbrain.cluster.node import HEALTHY, Node
from splitbrain.cluster.real import firewall
from splitbrain.cluster.real.agent.frames import Head
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.ending import run_loop, signals_deferred, wait_for_all
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.managed import Fleet, ManagedHost
from splitbrain.cluster.real.threads import OwnThread, in_background
from splitbrain.errors import ClusterError

T = TypeVar("T")

START_TIMEOUT = 60.0
_MAX_NOTES_BYTES = 256 << 20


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
        self._lives: Counter[str] = Counter()
        self._logs: dict[str, str] = {}
        # Each host has a queue of its own, so a slow one holds up no other.
        self._threads: dict[str, OwnThread] = {}
        self._changes: set[asyncio.Future[Any]] = set()
        self._events: deque[tuple[ManagedHost, Head, bytes]] = deque()
        self._unfinished_lines: defaultdict[str, bytes] = defaultdict(bytes)
        self._bytes_heard: Counter[str] = Counter()
        self._written: set[str] = set()
        self._told: dict[str, list[tuple[str, str | None]]] = {}
        # Until all serve, why each node that has ended did so.
        self._false_starts: dict[str, str] | None = {}
        self._trouble: asyncio.Queue[BaseException] = asyncio.Queue()

    def run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        finished = False
        try:
            self.hosts = self._fleet.open(self.nodes, self._deployment.packages)
            self._deployment.adopt(self.hosts)
            self._say(f"starting {len(self.nodes)} nodes")
            result = run_loop(self._run(controller))
            finished = True
        finally:
            with signals_deferred() as interrupted:
                self._tear_down(finished, interrupted)
        return result

    async def impose(self, condition: Effect) -> None:
        self.impose_now(condition)
        if changes := set(self._changes):
            await asyncio.wait(changes)
            self._changes -= changes
            await asyncio.gather(*changes)

    def impose_now(self, condition: Effect) -> None:
        before, self._condition = self._condition, condition
        if condition != before:
            jobs = self._on_all(lambda host: self._change(host, before, condition))
            self._changes.add(asyncio.ensure_future(self._settle(jobs, before, condition)))

    def await_moments(self, awaited: Collection[Awaited]) -> None:
        for name, host in self.hosts.items():
            own = [(moment, what) for moment, what, node in awaited if node in (name, None)]
            if own != self._told.get(name, []):
                self._told[name] = own
                host.tell(awaited=own, standing=True)

    async def damage(self, node: str, how: Damage, share: float, files: str = "*") -> Harm | None:
        harm = partial(self.hosts[node].link.call, "damage", how, share, files)
        done: Harm | None = (await self._threads[node].call(harm))[0]
        return done

    @property
    def loses_power(self) -> bool:
        return self._deployment.has_disks

    def had_data_to_lose(self, nodes: Collection[str]) -> bool:
        return not self.loses_power or not self._written.isdisjoint(nodes)

    async def with_hosts(self, work: Callable[[Mapping[str, Host]], T]) -> T:
        return await asyncio.wrap_future(in_background(partial(work, self._deployment.reachable)))

    def client_node(self, name: str) -> Node:
        return self._deployment.client_node(name)

    def logs(self) -> dict[str, str]:
        return self._logs

    def recording(self) -> Mapping[str, bytes]:
        return self._deployment.recording()

    async def _run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        loop = asyncio.get_running_loop()

        def hear(host: ManagedHost, head: Head, body: bytes) -> None:
            self._events.append((host, head, body))
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._take_events)

        async def course() -> T:
            await self._start_all()
            following = asyncio.create_task(self._deployment.follow())
            following.add_done_callback(self._pass_on_trouble)
            return await controller()

        for name, host in self.hosts.items():
            self._threads[name], host.on_event = OwnThread(), partial(hear, host)
        running, trouble = asyncio.create_task(course()), asyncio.create_task(self._trouble.get())
        await asyncio.wait((running, trouble), return_when=asyncio.FIRST_COMPLETED)
        if trouble.done():
            raise trouble.result()
        return running.result()

    async def _start_all(self) -> None:
        module, *arguments = self._deployment.supervisor
        await self._on_all(self._deployment.install)
        await self._on_all(lambda host: host.link.call("supervise", module, arguments))

        async def bring_up(host: ManagedHost) -> None:
            await asyncio.gather(*(starts[name] for name in self._deployment.starts_after(host)))
            await self._threads[host.name].call(partial(self._start, host))
            await self._await_serving(host)

        starts = {name: asyncio.create_task(bring_up(host)) for name, host in self.hosts.items()}
        await asyncio.gather(*starts.values())
        false_starts, self._false_starts = self._false_starts, None
        for name, how in (false_starts or {}).items():
            self._deployment.ended(self.hosts[name], how)
        await self._on_all(lambda host: self._deployment.impair(host, HEALTHY))

    def _on_all(self, work: Callable[[ManagedHost], object]) -> asyncio.Future[list[object]]:
        jobs = (self._threads[name].call(partial(work, host)) for name, host in self.hosts.items())
        return asyncio.gather(*jobs)

    async def _await_serving(self, host: ManagedHost) -> None:
        deadline = time.monotonic() + START_TIMEOUT
        while not await self._deployment.is_serving(host):
            why = (self._false_starts or {}).get(host.name)
            if why or time.monotonic() > deadline:
                why = why or f"it is not serving after {START_TIMEOUT:g} s"
                tail = "\n".join(self._read_log(host).splitlines()[-20:])
                raise ClusterError(f"{host.name} did not come up: {why}. Its log ends:\n{tail}")
            await asyncio.sleep(0.02)

    def _change(self, host: ManagedHost, before: Effect, after: Effect) -> None:
        name, call = host.name, host.link.call
        was_killed, killed = name in before.killed, name in after.killed
        if killed and not was_killed:
            call("signal", "kill")
        if name in after.unpowered - before.unpowered and self.loses_power and call("power")[0]:
            self._written.add(name)
        if (held := self._held_packets(host, after)) != self._held_packets(host, before):
            call("packets", held)
        if (rules := self._rules(host, after)) != self._rules(host, before):
            call("rules", rules)
        old, new = before.impaired.get(name, HEALTHY), after.impaired.get(name, HEALTHY)
        if old != new:
            self._deployment.impair(host, new)
        # A node that was told to tear a write may have died of it.
        started = not killed and (was_killed or (old.tear and not new.tear))
        if started:
            self._start(host)
        if name in after.paused and (started or name not in before.paused):
            call("signal", "pause")
        elif name in before.paused and name not in after.paused and not killed:
            call("signal", "resume")

    async def _settle(self, jobs: asyncio.Future[Any], before: Effect, after: Effect) -> None:
        await jobs
        # Left to itself, TCP would keep a healed link silent until its next try.
        for sender, receiver in before.cut - after.cut if self._deployment.node_port else ():
            self.hosts[sender].tell(healed=[receiver])

    def _pass_on_trouble(self, task: asyncio.Future[Any]) -> None:
        if not task.cancelled() and (error := task.exception()) is not None:
            self._trouble.put_nowait(error)

    def _rules(self, host: ManagedHost, condition: Effect) -> str:
        port = self._deployment.node_port
        return firewall.ruleset(
            host, self.hosts, condition.cut, {} if port else condition.impaired, port
        )

    def _held_packets(self, host: ManagedHost, condition: Effect) -> dict[str, object]:
        return {
            self.hosts[sender].address: dataclasses.asdict(harm)
            for sender, harm in condition.impaired.items()
            if firewall.holds_packets(harm)
            and sender != host.name
            and not self._deployment.node_port
        }

    def _start(self, host: ManagedHost) -> None:
        life = self._deployment.life(host, self._lives[host.name])
        self._lives[host.name] += 1
        host.link.call("start", life)

    def _take_events(self) -> None:
        try:
            while self._events:
                self._take(*self._events.popleft())
        except Exception as error:
            self._trouble.put_nowait(error)

    def _take(self, host: ManagedHost, head: Head, body: bytes) -> None:
        if head["op"] == "said":
            self._take_lines(host, body)
        elif head["op"] == "broken":
            raise ClusterError(head["why"])
        elif self._false_starts is not None:
            self._false_starts.setdefault(host.name, head.get("how") or head["why"])
        elif head["op"] == "ended":
            self._deployment.ended(host, head["how"])
        else:
            raise ClusterError(f"{host.name} is out of control: {head['why']}")

    def _take_lines(self, host: ManagedHost, data: bytes) -> None:
        """No data means that a life has ended, perhaps in the middle of a line."""
        self._bytes_heard[host.name] += len(data)
        if self._bytes_heard[host.name] > _MAX_NOTES_BYTES:
            raise ClusterError(f"{host.name} wrote more than {_MAX_NOTES_BYTES >> 20} MB of notes")
        *lines, rest = (self._unfinished_lines[host.name] + data).split(b"\n")
        self._unfinished_lines[host.name] = rest if data else b""
        for words in map(json.loads, lines):
            if words[0] == "moment":
                self._strike(host, *words[1:])
            else:
                self._deployment.heard(host, words)

    def _strike(self, host: ManagedHost, moment: str, name: str, hold: int) -> None:
        """The node stands still until every fault that its moment sets off has taken hold."""
        if self.watcher is None or host.name in self._condition.killed:
            return host.tell(release=hold)
        self.watcher(host.name, moment, name)
        struck = asyncio.gather(*self._changes, return_exceptions=True)
        struck.add_done_callback(lambda _: host.tell(release=hold))

    def _read_log(self, host: ManagedHost) -> str:
        others = (host.tail(file, MAX_LOG_BYTES) for file in self._deployment.log_files)
        return host.log(MAX_LOG_BYTES) + "".join(others)

    def _tear_down(self, finished: bool, interrupted: Callable[[], bool]) -> None:
        leave, self.watcher = finished and self._leave_running, None

        def last_look(host: ManagedHost) -> None:
            if not leave:
                host.link.call("signal", "kill")
            self._logs[host.name] = self._read_log(host)
            self._deployment.collect(host)
            if not leave:
                self._deployment.uninstall(host)

        try:
            looks = [in_background(partial(last_look, host)) for host in self.hosts.values()]
            wait_for_all(looks, lambda: interrupted() or not finished)
            self._take_events()
            # After an earlier failure, another is its echo and must not hide it.
            if finished and not interrupted():
                self._raise_late_trouble(looks)
        finally:
            for thread in self._threads.values():
                thread.finish()
            self._deployment.close()
            if leave:
                self._say(self._fleet.leave())
            else:
                self._fleet.close()

    def _raise_late_trouble(self, looks: list[futures.Future[None]]) -> None:
        if not self._trouble.empty():
            raise self._trouble.get_nowait()
        for name, look in zip(self.hosts, looks, strict=True):
            if not look.done():
                raise ClusterError(f"{name} could not be stopped in time")
            look.result()
