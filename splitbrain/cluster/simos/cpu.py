"""Simulated threads. Each is a greenlet, which runs until it blocks or the seed preempts it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from heapq import heappush
from types import MethodType
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from greenlet import getcurrent, greenlet

from splitbrain.cluster.sim.loop import Handle

if TYPE_CHECKING:
    from splitbrain.cluster.simos.process import Process

T = TypeVar("T")

# Virtual seconds that a statement, a system call, and a call that found nothing to do cost.
TICK, CALL, IDLE_CALL = 1e-7, 1e-6, 2e-5
# A thread that has spent this much without blocking lets that time pass.
_SLICE = 1e-3
# Longer during an import, since other threads would see a half-made module.
_IMPORT_SLICE = 0.2
# How long a preempted thread may stay off the processor. The longest is Python's own interval.
_NAPS = (0.0, 0.0, 2e-4, 2e-4, 1e-3, 5e-3)
_NO_HOOKS = (None, None)


class _Cpu:
    __slots__ = ("generator_hooks", "hub", "resident", "thread")

    def __init__(self) -> None:
        # None while the harness or the kernel runs, and then every call is the real one.
        self.thread: Thread | None = None
        # Whose modules, directory and environment are in place.
        self.resident: Process | None = None
        self.hub = getcurrent()
        self.generator_hooks: tuple[Any, Any] = _NO_HOOKS


CPU = _Cpu()


def running() -> Thread:
    thread = CPU.thread
    if thread is None:
        raise RuntimeError("no simulated thread is running")
    return thread


def system_call() -> Process:
    """Charge the running thread for a call, which may preempt it, and return its process."""
    thread = CPU.thread or running()
    thread.spend(CALL)
    return thread.process


@contextlib.contextmanager
def as_kernel() -> Iterator[None]:
    thread, CPU.thread = CPU.thread, None
    try:
        yield
    finally:
        CPU.thread = thread


def replace(owner: Any, **fakes: Callable[..., Any]) -> None:
    """Put fakes in place of a module's functions, for simulated threads only."""
    for name, fake in fakes.items():
        if hasattr(owner, name):
            setattr(owner, name, _switch(getattr(owner, name), fake))


def _switch(real: Callable[..., Any], fake: Callable[..., Any]) -> Callable[..., Any]:
    def call(real: Any, /, *args: Any, **named: Any) -> Any:
        return (real if CPU.thread is None else fake)(*args, **named)

    return in_place_of(real, call)


def in_place_of(real: Callable[..., Any], call: Callable[..., Any]) -> Callable[..., Any]:
    """`call` is given the real function first."""
    call.__name__ = call.__qualname__ = real.__name__
    call.__module__ = real.__module__
    # Like the built-in that it replaces, and unlike a function, this does not bind in a class.
    return MethodType(call, real)


class Waitable:
    def __init__(self) -> None:
        self.waiters: dict[Thread, None] = {}
        self.changes = 0

    def changed(self) -> None:
        self.changes += 1
        for thread in self.waiters:
            thread.wake()


class Thread:
    def __init__(self, process: Process, ident: int, work: Callable[[], object]) -> None:
        self.process, self.ident = process, ident
        self.greenlet = greenlet(work, CPU.hub)
        self.at_exit: list[Callable[[], object]] = []
        self.generator_hooks: tuple[Any, Any] = _NO_HOOKS
        self.imports = 0
        self._scheduler = process.machine.kernel.scheduler
        self._blocked = False
        self._debt = 0.0
        # Slices and preemptions since it last waited for something.
        self._slices = self._preemptions = 0
        self._fuse = self._new_fuse()

    def wake(self) -> None:
        if self._blocked:
            self._blocked = False
            self.process.make_runnable(self)

    def wait(
        self, ready: Callable[[], T], sources: Iterable[Waitable], timeout: float | None = None
    ) -> T:
        """Block until `ready()` is true or the time is up, and return its last answer."""
        deadline = None if timeout is None else self.process.machine.now() + timeout
        scheduler = self._scheduler
        began = scheduler.now
        while not (found := ready()) and (deadline is None or scheduler.now < deadline):
            watched = list(sources)
            for source in watched:
                source.waiters[self] = None
            self._block(deadline)
            for source in watched:
                source.waiters.pop(self, None)
            if self.process.signals.pending:
                self.process.signals.handle(self)
        if scheduler.now > began:
            self._debt, self._slices, self._preemptions = 0.0, 0, 0
        return found

    def sleep(self, seconds: float) -> None:
        self.wait(bool, (), seconds)

    def spend(self, seconds: float) -> None:
        self._debt += seconds
        self._fuse -= 1
        if self._fuse < 0 or self._debt > _SLICE:
            self._interrupt()

    def stand_still(self) -> None:
        """A fault has just struck. Never return if it killed, and go on first if it paused."""
        process = self.process
        if not process.alive:
            self.park()
        if process.loop.held is not None:
            process.interrupted = self
            process.make_runnable(self)
            CPU.hub.switch()

    def park(self) -> NoReturn:
        while True:
            CPU.hub.switch()

    def _interrupt(self) -> None:
        if self.imports and self._debt < _IMPORT_SLICE:
            return
        process = self.process
        if self._debt > _SLICE:
            # A loop that spins is waiting for time, so time passes faster the longer it spins.
            self._slices += 1
            seconds, self._debt = self._debt * min(10, 1 + self._slices // 100), 0.0
            self._nap(seconds)
            return
        self._preemptions += 1
        self._fuse = self._new_fuse()
        if len(process.threads) > 1 or len(process.machine.processes) > 1:
            self._nap(process.random.choice(_NAPS) * process.random.random())

    def _new_fuse(self) -> float:
        # Ever longer, so that preemption does not slow a long computation much.
        mean = self.process.calls_between_switches * (1 + self._preemptions) ** 2
        return self.process.random.expovariate(1 / mean)

    def _nap(self, seconds: float) -> None:
        self._block(self._scheduler.now + seconds)
        if self.process.signals.pending:
            self.process.signals.handle(self)

    def _block(self, deadline: float | None) -> None:
        self._blocked = True
        if deadline is None:
            CPU.hub.switch()
            return
        # As `call_at` does, but this is the simulator's most trodden path.
        scheduler = self._scheduler
        scheduler.order = order = scheduler.order + 1
        timer = Handle((deadline, order, self.process.loop, self._time_is_up, (), None))
        heappush(scheduler.timers, timer)
        CPU.hub.switch()
        timer[3] = None

    def _time_is_up(self) -> None:
        if self._blocked:
            self._blocked = False
            self.process.run_now(self)


class Collector(Thread):
    """Stands for the running thread while the garbage collector calls finalisers."""

    def spend(self, seconds: float) -> None:
        pass

    def park(self) -> NoReturn:
        raise RuntimeError("a finaliser cannot do this")

    def _block(self, deadline: float | None) -> None:
        self.park()
