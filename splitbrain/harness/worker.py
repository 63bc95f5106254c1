"""One thread of the load: it runs operations through a client and records each truthfully."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from splitbrain.cluster.base import Stopped
from splitbrain.harness.blame import Blame
from splitbrain.harness.recorder import Recorder
from splitbrain.systems.base import Client, Failed
from splitbrain.workloads.base import Request

_LONGEST_ERROR = 300


class Clients(NamedTuple):
    """Both take a worker's number."""

    make: Callable[[int], Client]
    # The node that served the operation that has just ended, if that is known.
    node_of: Callable[[int], str | None]


class Worker:
    def __init__(
        self,
        number: int,
        stride: int,
        clients: Clients,
        recorder: Recorder,
        timeout: float,
        blame: Blame,
    ) -> None:
        self._number, self._process, self._stride = number, number, stride
        self._clients, self._recorder, self._timeout = clients, recorder, timeout
        self._blame = blame
        self._last_well: int | None = 0
        self._client: Client | None = None

    async def set_up(self, timeout: float) -> str | None:
        """Return the error, if it failed."""
        try:
            await _within(timeout, self._current().setup())
        except Exception as error:
            # A system that is still starting may answer oddly.
            self._blame.raised(error, None)
            await self.close()
            return _describe(error)
        self._clients.node_of(self._number)
        return None

    def perform(self, request: Request, **marks: str) -> Coroutine[Any, Any, bool]:
        """Record the invocation at once, which keeps their order. Await whether it was `ok`."""
        self._recorder.op("invoke", self._process, *request, **marks)
        return self._complete(request, marks)

    async def _complete(self, request: Request, marks: dict[str, str]) -> bool:
        f, value = request

        def record(kind: str, value: Any, **error: str) -> None:
            node = self._clients.node_of(self._number)
            self._recorder.op(
                kind, self._process, f, value, **error, **marks, **({"node": node} if node else {})
            )

        try:
            completed = await _within(self._timeout, self._current().invoke(f, _copied(value)))
        except Failed as failure:
            record("fail", value, error=str(failure)[:_LONGEST_ERROR])
        except Exception as error:
            record("info", value, error=_describe(error))
            self._blame.raised(error, self._last_well)
            # The operation may still be running, and a process does one thing at a time.
            self._process += self._stride
            await self.close()
        else:
            try:
                record("ok", completed)
            except TypeError as error:
                raise Stopped(
                    f"the client returned what is not plain data for {f}: {error}"
                ) from None
            self._last_well = self._blame.troubles()
            return True
        return False

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(Exception):
                await _within(self._timeout, client.close())

    def _current(self) -> Client:
        if self._client is None:
            self._client = self._clients.make(self._number)
        return self._client


async def _within(seconds: float, work: Coroutine[Any, Any, Any]) -> Any:
    """Unlike `asyncio.wait_for`, this does not wait for work that ignores being cancelled."""
    loop = asyncio.get_running_loop()
    task, ended = loop.create_task(work), loop.create_future()

    def end(_: object = None) -> None:
        if not ended.done():
            ended.set_result(None)

    task.add_done_callback(end)
    timer = loop.call_later(seconds, end)
    try:
        await ended
    finally:
        timer.cancel()
        task.cancel()
    if not task.done() or task.cancelled():
        task.add_done_callback(lambda task: task.cancelled() or task.exception())
        raise TimeoutError
    return task.result()


def _copied(value: Any) -> Any:
    """A client may fill in its argument, and a retry must start from a clean one."""
    if type(value) is list:
        return [_copied(part) for part in value]
    return {key: _copied(part) for key, part in value.items()} if type(value) is dict else value


def _describe(error: Exception) -> str:
    if isinstance(error, TimeoutError) and not str(error):
        return "timeout"
    return f"{type(error).__name__}: {error}"[:_LONGEST_ERROR]
