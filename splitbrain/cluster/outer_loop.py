"""Lets a run start inside a running event loop, as in a notebook."""

import asyncio
import contextlib
from asyncio import events, tasks
from collections.abc import Iterator


@contextlib.contextmanager
def outer_loop_set_aside() -> Iterator[None]:
    """A thread may have one running loop, and from Python 3.14 on one running task."""
    loop = events._get_running_loop()
    task = loop and asyncio.current_task(loop)
    if loop and task:
        tasks._leave_task(loop, task)
    events._set_running_loop(None)
    try:
        yield
    finally:
        events._set_running_loop(loop)
        if loop and task:
            tasks._enter_task(loop, task)
