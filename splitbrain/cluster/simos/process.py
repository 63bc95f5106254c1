"""One simulated process: its threads, its descriptors, and its share of the interpreter."""

from __future__ import annotations

import errno
import operator
import os
import posix
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from splitbrain.cluster.sim.loop import SimLoop
from splitbrain.cluster.simos import modules
from splitbrain.cluster.simos.cpu import CPU, Thread, Waitable, as_kernel
from splitbrain.cluster.simos.descriptors import Console, Description, failure
from splitbrain.cluster.simos.files import File
from splitbrain.cluster.simos.opening import standard_streams
from splitbrain.cluster.simos.signals import Signals
from splitbrain.streams import stream

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

# Above any real descriptor. A file keeps its real number, which C code may need.
FIRST_FD = 1 << 16
# Above any real process id.
FIRST_PID = 5_000_000
_OWN_IN_SYS = (
    *("argv", "orig_argv", "path", "meta_path", "excepthook", "unraisablehook"),
    *("stdin", "stdout", "stderr", "__stdin__", "__stdout__", "__stderr__"),
)
_SYS, _own_in_sys = vars(sys), operator.itemgetter(*_OWN_IN_SYS)
_set_generator_hooks = sys.set_asyncgen_hooks


class Process(Waitable):
    def __init__(
        self, machine: Machine, argv: Sequence[str], path: Sequence[str], environ: Mapping[str, str]
    ) -> None:
        super().__init__()
        kernel = machine.kernel
        machine.started += 1
        self.machine: Machine = machine
        self.pid: int = FIRST_PID + machine.started
        self.loop = SimLoop(kernel.scheduler, machine.name, kernel.fail)
        self.alive = True
        self.status: int | None = None
        self.on_exit: Callable[[Process], None] | None = None
        self.random = stream(kernel.seed, "threads", machine.name, machine.started)
        self.entropy = stream(kernel.seed, "entropy", machine.name, machine.started)
        self.calls_between_switches = self.random.choice((10, 40, 300))
        self.threads: dict[int, Thread] = {}
        # The thread that a pause stopped between two instructions.
        self.interrupted: Thread | None = None
        self.signals: Signals = Signals(self)
        self.modules = modules.Modules()
        self.directory = machine.directory
        self.environ = {os.fsencode(name): os.fsencode(value) for name, value in environ.items()}
        self.console = Console(self)
        self.fds: dict[int, Description] = dict.fromkeys(range(3), self.console)
        self.console.references = 3
        # What a blocked call keeps open, and whatever else the end of the process must release.
        self.pinned: list[Description] = []
        self.cleanups: list[Callable[[], object]] = []
        # By inode, the descriptor that holds the process's record locks.
        self.lock_holders: dict[int, int] = {}
        # State of the simulated built-in modules, by their name.
        self.state: dict[str, Any] = {}
        self.hashed = 0
        in_sys = {
            "argv": list(argv),
            "orig_argv": [sys.executable, *argv],
            "path": list(path),
            "meta_path": modules.finders(),
            "excepthook": sys.__excepthook__,
            "unraisablehook": sys.__unraisablehook__,
            **standard_streams(self),
        }
        self.in_sys = _own_in_sys(in_sys)
        self._runnable: list[Thread] = []
        self._scheduled = False
        self._spawned = 0

    def spawn(self, work: Callable[[], object]) -> Thread:
        def run() -> None:
            try:
                work()
            finally:
                while thread.at_exit:
                    thread.at_exit.pop()()
                del self.threads[thread.ident]

        self._spawned += 1
        thread = self.threads[self._spawned] = Thread(self, self._spawned, run)
        self.make_runnable(thread)
        return thread

    def make_runnable(self, thread: Thread) -> None:
        self._runnable.append(thread)
        if not self._scheduled:
            self._scheduled = True
            self.loop.call_soon(self._step)

    def run_now(self, thread: Thread) -> None:
        """`make_runnable` for a callback of this process's loop, which saves it a turn."""
        self._runnable.append(thread)
        if not self._scheduled:
            self._scheduled = True
            self._step()

    def add(self, description: Description, fd: int | None = None) -> int:
        if fd is None:
            fd = FIRST_FD
            while fd in self.fds:
                fd += 1
        description.references += 1
        self.fds[fd] = description
        return fd

    def find(self, fd: int) -> Description:
        try:
            return self.fds[fd]
        except KeyError:
            raise failure(errno.EBADF) from None

    def close(self, fd: int) -> None:
        description = self.find(fd)
        del self.fds[fd]
        if self.lock_holders and isinstance(description, File):
            # Closing any descriptor of a file drops the process's locks on it.
            holder = self.lock_holders.pop(posix.fstat(description.fd).st_ino, None)
            if holder in self.fds:
                self.close(holder)
        description.drop()

    def end(self, status: int | None) -> None:
        """No code of the process runs after this. With no status, a fault killed it."""
        if not self.alive:
            return
        self.alive, self.status = False, status
        self.loop.held = _ignore
        with as_kernel():
            self.console.finish()
            held, self.fds, self.pinned = [*self.fds.values(), *self.pinned], {}, []
            for description in held:
                description.drop()
            for cleanup in self.cleanups:
                cleanup()
            self.machine.bury(self)
            self.changed()
            if status is not None and self.on_exit is not None:
                self.on_exit(self)

    def exit(self, thread: Thread, status: int) -> NoReturn:
        self.end(status)
        thread.park()

    def _step(self) -> None:
        runnable = self._runnable
        if self.interrupted is not None:
            thread, self.interrupted = self.interrupted, None
            runnable.remove(thread)
        else:
            count = len(runnable)
            thread = runnable.pop(int(self.random.random() * count) if count > 1 else 0)
        if CPU.resident is not self:
            self._move_in()
        if thread.generator_hooks is not CPU.generator_hooks:
            CPU.generator_hooks = thread.generator_hooks
            _set_generator_hooks(*thread.generator_hooks)
        CPU.thread = thread
        try:
            thread.greenlet.switch()
        finally:
            CPU.thread = None
        if runnable:
            self.loop.call_soon(self._step)
        else:
            self._scheduled = False

    def _move_in(self) -> None:
        leaving, CPU.resident = CPU.resident, self
        if leaving is not None:
            leaving.in_sys = _own_in_sys(_SYS)
        self.modules.move_in(None if leaving is None else leaving.modules)
        _SYS.update(zip(_OWN_IN_SYS, self.in_sys, strict=False))
        os.environ._data = os.environb._data = self.environ  # type: ignore[attr-defined]
        try:
            posix.chdir(self.directory)
        except OSError:
            posix.chdir(self.machine.directory)


def _ignore(handle: object) -> None:
    pass
