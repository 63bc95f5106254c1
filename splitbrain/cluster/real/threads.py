"""Runs blocking calls beside the controller's loop."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class OwnThread:
    """A daemon thread, so that a call that never returns cannot keep the process alive."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        outcome: Future[T] = Future()
        # Once running, it is not withdrawn when its caller gives up, so `close` always happens.
        outcome.set_running_or_notify_cancel()
        self._calls.put((outcome, work))
        return outcome

    def call(self, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future(self.submit(work))

    def finish(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        for outcome, work in iter(self._calls.get, None):
            try:
                outcome.set_result(work())
            except (StopIteration, SystemExit) as error:
                # Neither may pass through a future, and a caller left waiting would hang.
                wrapped = RuntimeError(repr(error)).with_traceback(error.__traceback__)
                outcome.set_exception(wrapped)
            except Exception as error:
                outcome.set_exception(error)


def in_background(work: Callable[[], T]) -> Future[T]:
    thread = OwnThread()
    outcome = thread.submit(work)
    thread.finish()
    return outcome
