"""Puts an adapter's program on real hosts, and runs its blocking clients."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from splitbrain.cluster.base import Observer
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.real.deployment import Deployment
from splitbrain.cluster.real.host import ManagedHost
from splitbrain.cluster.real.hostctl import CLOCK
from splitbrain.errors import ClusterError, UsageError
from splitbrain.options import Options
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import BlockingClient, ForeignSystem

_PRIMARY_POLL = 0.5


class _OwnThread:
    """A daemon thread, so that a call that never returns cannot keep the process alive."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def call(self, work: Callable[[], Any]) -> asyncio.Future[Any]:
        outcome: Future[Any] = Future()
        # Once running, it is not withdrawn when its caller gives up, so `close` always happens.
        outcome.set_running_or_notify_cancel()
        self._calls.put((outcome, work))
        return asyncio.wrap_future(outcome)

    def finish(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        for outcome, work in iter(self._calls.get, None):
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)


class ThreadedClient(Client):
    def __init__(self, blocking: BlockingClient) -> None:
        self._blocking, self._thread = blocking, _OwnThread()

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
        self._system, self._options, self._observer, self._skews = system, options, observer, skews
        self._environment: dict[str, list[str]] = {}
        try:
            self._files = {
                name: (Path(source).read_bytes(), Path(source).stat().st_mode & 0o777)
                for name, source in system.files.items()
            }
        except OSError as error:
            raise UsageError(f"{error.filename} cannot be read: {error.strerror}") from None

    def new_client(self, number: int) -> Client:
        home = list(self.hosts.values())[number % len(self.hosts)]
        client = self._system.client(home, self.hosts, self._options)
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

    def commands(self, host: ManagedHost, incarnation: int) -> list[list[str]]:
        commands = self._system.commands(host, self.hosts, self._options)
        return [[*self._environment.get(host.name, ()), *map(str, argv)] for argv in commands]

    def impair(self, host: ManagedHost, impairment: Impairment) -> None:
        if self._skews:
            host.swap(CLOCK, f"{impairment.skew.offset if impairment.skew else 0:+f}")

    async def is_serving(self, host: ManagedHost) -> bool:
        return await asyncio.to_thread(self._system.is_serving, host)

    async def follow(self) -> None:
        thread, ask = _OwnThread(), partial(self._system.primaries, self.hosts, self._options)
        known: list[str] = []
        try:
            while self._system.has_primaries:
                with contextlib.suppress(Exception):
                    if now := list(await thread.call(ask)):
                        self._announce([name for name in known if name not in now], "backup")
                        self._announce([name for name in now if name not in known], "primary")
                        known = now
                await asyncio.sleep(_PRIMARY_POLL)
        finally:
            thread.finish()

    def _announce(self, nodes: list[str], role: str) -> None:
        for node in nodes:
            self._observer.noted(node, "role", {"role": role})

    def ended(self, host: ManagedHost, how: str) -> None:
        self._observer.crashed(host.name, f"{how}\n{host.tail('node.log', 2000)}")

    def uninstall(self, host: ManagedHost) -> None:
        self._system.stop(host)
