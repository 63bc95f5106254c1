"""Hands a workload's operations to the workers, in order, at the times when they arrive."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Sequence

from splitbrain.harness.worker import Worker
from splitbrain.store.spec import Spec
from splitbrain.streams import stream
from splitbrain.workloads.base import Workload

# When every client is stuck, at most this many seconds of arrivals wait for them.
_BACKLOG = 1.0


class Load:
    """Readers never write. A failed write would move them on from a primary that was deposed."""

    def __init__(self, spec: Spec, workload: Workload, workers: Sequence[Worker]) -> None:
        self._spec, self._workload = spec, workload
        self._writers = workers[: len(workers) - spec.readers]
        self._idle_readers = deque(workers[len(self._writers) :])
        self._reads: dict[Worker, asyncio.Task[None]] = {}
        self._now = asyncio.get_running_loop().time
        self._gaps = stream(spec.entropy, "arrivals")
        self._arrived, self._next_arrival = 0, self._now()

    async def run(self, end: float) -> None:
        """Return when every operation that began before `end` is over."""
        await asyncio.gather(*(self._work(writer, end) for writer in self._writers))
        await asyncio.gather(*self._reads.values())

    def reseed(self, entropy: str) -> None:
        self._gaps.seed(f"{entropy}/arrivals")
        self._workload.random.seed(f"{entropy}/workload")

    async def _work(self, writer: Worker, end: float) -> None:
        while (due := self._take_arrival()) < end and self._now() < end:
            await asyncio.sleep(due - self._now())
            request = self._workload.next()
            if self._idle_readers and self._workload.only_reads(request):
                reader = self._idle_readers.popleft()
                reading = reader.perform(request)
                self._reads[reader] = asyncio.create_task(self._release(reader, reading))
            else:
                await writer.perform(request)

    async def _release(self, reader: Worker, reading: Awaitable[bool]) -> None:
        await reading
        self._idle_readers.append(reader)

    def _take_arrival(self) -> float:
        due, burst = self._next_arrival, self._spec.burst
        self._arrived += 1
        if self._arrived % burst == 0:
            gap = self._gaps.expovariate(self._spec.rate / burst)
            self._next_arrival = max(due, self._now() - _BACKLOG) + gap
        return due
