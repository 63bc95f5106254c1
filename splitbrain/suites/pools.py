"""Where a suite's jobs run: on this machine's cores, or on a Dask cluster."""

import os
import queue
import threading
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec

from splitbrain.errors import ClusterError, UsageError
from splitbrain.suites.child import Child
from splitbrain.suites.job import Job, Outcome

_NO_WORKER_PATIENCE = 120.0


class Pool(ABC):
    def __init__(self) -> None:
        self._finished: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many jobs to have under way."""

    @abstractmethod
    def submit(self, job: Job) -> None: ...

    @abstractmethod
    def next_finished(self) -> tuple[Job, Outcome]: ...

    @abstractmethod
    def close(self) -> None: ...


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool(Pool):
    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._children = [Child() for _ in range(jobs)]
        self._idle = list(self._children)
        self._threads = ThreadPoolExecutor(jobs)

    @property
    def capacity(self) -> int:
        return len(self._children)

    def submit(self, job: Job) -> None:
        child = self._idle.pop()
        future = self._threads.submit(child.perform, job)
        future.add_done_callback(lambda done: self._finished.put((job, (child, done))))

    def next_finished(self) -> tuple[Job, Outcome]:
        job, (child, future) = self._finished.get()
        self._idle.append(child)
        return job, future.result()

    def close(self) -> None:
        with ThreadPoolExecutor(len(self._children)) as closers:
            list(closers.map(Child.close, self._children))
        self._threads.shutdown()


class DaskPool(Pool):
    """Workers need splitbrain installed, and nothing of the controller's disk."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise UsageError("--scheduler needs Dask: pip install 'splitbrain[dask]'") from None
        self._dask: Any = distributed
        try:
            self._client = self._dask.Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
        self._futures: dict[str, Any] = {}

    @property
    def capacity(self) -> int:
        # One job waits behind each that runs, which hides the round trip.
        return max(1, 2 * int(sum(self._client.nthreads().values())))

    def submit(self, job: Job) -> None:
        future = self._client.submit(perform_on_worker, msgspec.json.encode(job), pure=False)
        self._futures[future.key] = future
        future.add_done_callback(lambda done: self._finished.put((job, done)))

    def next_finished(self) -> tuple[Job, Outcome]:
        job, future = self._wait()
        del self._futures[future.key]
        try:
            return job, msgspec.json.decode(future.result(), type=Outcome)
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise ClusterError("the Dask scheduler has gone; go on with --resume") from None
            return job, Outcome(job.row("crashed", 0, summary=f"on a Dask worker: {error!r}"))

    def _wait(self) -> tuple[Job, Any]:
        while True:
            try:
                return self._finished.get(timeout=_NO_WORKER_PATIENCE)
            except queue.Empty:
                if self._client.status != "running" or not self._client.nthreads():
                    raise ClusterError(
                        "the Dask cluster has no worker; go on with --resume"
                    ) from None

    def close(self) -> None:
        self._client.close()


_on_worker = threading.local()


def perform_on_worker(job: bytes) -> bytes:
    """Each of a worker's threads has a child, so a run that hangs or crashes spares the worker."""
    if not hasattr(_on_worker, "child"):
        _on_worker.child = Child()
    return msgspec.json.encode(_on_worker.child.perform(msgspec.json.decode(job, type=Job)))
