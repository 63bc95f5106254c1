"""Calls from the harness into the adapter, which is a simulated process of the controller."""

from __future__ import annotations

import asyncio
import importlib
import os
import sys
from collections import deque
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from splitbrain.cluster.simos.cpu import Waitable, as_kernel, running
from splitbrain.cluster.simos.guard import insist_on_imports
from splitbrain.errors import UsageError

if TYPE_CHECKING:
    from splitbrain.cluster.simos.kernel import Kernel
    from splitbrain.cluster.simos.process import Process


class SimThread:
    """Does calls one after another, on one simulated thread."""

    def __init__(self, process: Process) -> None:
        self._process, self._given = process, Waitable()
        self._calls: deque[tuple[asyncio.Future[Any], Callable[[], Any]] | None] = deque()
        process.spawn(self._serve)

    def call(self, work: Callable[[], Any]) -> asyncio.Future[Any]:
        """The call is made even if its caller gives up."""
        outcome: asyncio.Future[Any] = self._process.machine.kernel.loop.create_future()
        self._calls.append((outcome, work))
        self._given.changed()
        return outcome

    def finish(self) -> None:
        self._calls.append(None)
        self._given.changed()

    def _serve(self) -> None:
        while running().wait(self._calls.__len__, (self._given,)) and self._calls[0] is not None:
            _settle(*self._calls.popleft())  # type: ignore[misc]


def _settle(outcome: asyncio.Future[Any], work: Callable[[], Any]) -> None:
    try:
        result = work()
    except BaseException as error:
        insist_on_imports(error)
        if not outcome.done():
            plain = isinstance(error, Exception) and not isinstance(error, StopIteration)
            outcome.set_exception(error if plain else RuntimeError(repr(error)))
    else:
        if not outcome.done():
            outcome.set_result(result)


class AdapterProcess:
    def __init__(
        self, kernel: Kernel, path: Sequence[str], environ: Mapping[str, str], directory: str
    ) -> None:
        self._kernel = kernel
        self._process = process = kernel.controller.launch(["splitbrain"], path, environ)
        process.directory = directory if os.path.isdir(directory) else process.directory
        process.on_exit = lambda _: kernel.fail(UsageError("the adapter ended its own process"))
        self.main = self.new_thread()
        self._loop: Any = None

    def new_thread(self) -> SimThread:
        return SimThread(self._process)

    def call(self, work: Callable[[], Any]) -> asyncio.Future[Any]:
        """On a thread of its own."""
        thread = self.new_thread()
        outcome = thread.call(work)
        thread.finish()
        return outcome

    async def make(self, factory: Callable[[], Any]) -> Any:
        """On the event loop if the adapter uses asyncio, as a driver may look for that."""

        async def on_the_loop() -> Any:
            return factory()

        if await self.main.call(lambda: "asyncio" in sys.modules):
            return await self.on_loop(on_the_loop)
        return await self.call(factory)

    async def on_loop(self, work: Callable[[], Awaitable[Any]]) -> Any:
        """On the event loop that the `async` clients share, which is the stock one."""
        if self._loop is None:
            self._loop = self.main.call(self._start_loop)
        loop = await asyncio.shield(self._loop)
        outcome: asyncio.Future[Any] = self._kernel.loop.create_future()
        tasks: list[Any] = []

        async def perform() -> Any:
            return await work()

        def begin() -> None:
            tasks.append(loop.create_task(perform()))
            tasks[0].add_done_callback(lambda task: _settle(outcome, task.result))

        self.main.call(lambda: loop.call_soon_threadsafe(begin))
        try:
            return await outcome
        except asyncio.CancelledError:
            self.main.call(lambda: loop.call_soon_threadsafe(lambda: tasks[0].cancel()))
            raise

    def _start_loop(self) -> Any:
        own = importlib.import_module("asyncio")
        loop = own.new_event_loop()

        def serve() -> None:
            own.set_event_loop(loop)
            loop.run_forever()

        with as_kernel():
            self._process.spawn(serve)
        return loop
