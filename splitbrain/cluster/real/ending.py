"""A real run ends when it is told to, whatever its clients and adapter are stuck in."""

import asyncio
import contextlib
import signal
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

T = TypeVar("T")

_PATIENCE, _PATIENCE_IN_A_HURRY = 120.0, 5.0


def run_loop(main: Coroutine[Any, Any, T]) -> T:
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


def wait_for_all(jobs: Sequence[futures.Future[Any]], hurried: Callable[[], bool]) -> None:
    began = time.monotonic()
    while futures.wait(jobs, timeout=0.1).not_done:
        if time.monotonic() - began > (_PATIENCE_IN_A_HURRY if hurried() else _PATIENCE):
            return


@contextlib.contextmanager
def signals_deferred() -> Iterator[Callable[[], bool]]:
    """Hold Ctrl-C and SIGTERM back, so that neither can leave containers behind.

    It yields a function that says whether one has come.
    """
    held: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in (signal.SIGINT, signal.SIGTERM) * is_main
    }
    try:
        yield lambda: bool(held)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
