"""What the active primaries of servers and of the coordinator have in common."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any

from splitbrain.protocols.vr.buffer import CommunicationBuffer

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort


class Primary(ABC):
    """It lasts for one view, and whatever it is doing when the view ends is abandoned."""

    def __init__(self, cohort: Cohort, buffer: CommunicationBuffer) -> None:
        self.cohort, self.buffer = cohort, buffer
        self.node, self.group, self.state = cohort.node, cohort.group, cohort.storage.state
        self.timeout: float = self.node.options["timeout"]
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._closed = False

    @abstractmethod
    def handle(self, message: Any) -> object:
        """Return the reply to a message from outside the group, or a coroutine that makes it."""

    @abstractmethod
    def tidy(self) -> None:
        """Deal with actions that have gone quiet."""

    def probe(self) -> None:
        self.buffer.flush(probe=True)
        self.tidy()

    def close(self) -> None:
        self._closed = True
        for task in self._tasks:
            task.cancel()

    async def within_view(self, work: Callable[..., Awaitable[object]], *args: object) -> object:
        task = asyncio.current_task()
        if self._closed or task is None:
            return None
        self._tasks[task] = None
        try:
            return await work(*args)
        finally:
            del self._tasks[task]
