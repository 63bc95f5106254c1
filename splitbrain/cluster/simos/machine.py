"""One simulated machine, which outlives its processes: an address, clocks, a disk and a log."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.node import HEALTHY
from splitbrain.cluster.sim.log import Log
from splitbrain.cluster.sim.node import EPOCH
from splitbrain.cluster.simos.cpu import CALL, CPU, as_kernel
from splitbrain.cluster.simos.ports import Ports
from splitbrain.cluster.simos.process import Process
from splitbrain.cluster.simos.storage import Storage
from splitbrain.streams import stream

if TYPE_CHECKING:
    from splitbrain.cluster.simos.kernel import Kernel

_TAIL_LINES = 40


class Machine:
    def __init__(self, kernel: Kernel, name: str, address: str) -> None:
        self.kernel, self.name, self.address = kernel, name, address
        self.directory = os.path.join(kernel.root, name)
        os.makedirs(os.path.join(self.directory, "tmp"))
        self.random = stream(kernel.seed, "machine", name)
        self.storage = Storage(self.directory, os.path.join(kernel.root, f".{name}"))
        self.ports = Ports(self)
        self.processes: list[Process] = []
        self.started = 0
        self.powered = True
        # Whether it died of a torn write, and has not been started since.
        self.torn = False
        self.impairment = HEALTHY
        self.log = Log()
        self.tail: deque[str] = deque(maxlen=_TAIL_LINES)
        self._scheduler = kernel.scheduler
        self._last_reading = self._skewed_at = 0.0
        self._booted = -self.random.uniform(1_000, 100_000)

    def now(self) -> float:
        """The scheduler's time, or the little past it that this machine's clock has shown."""
        now = self._scheduler.now
        return now if now > self._last_reading else self._last_reading

    def uptime(self) -> float:
        # Each reading is later than the last: programs divide by differences, and assert on them.
        now, last = self._scheduler.now, self._last_reading
        self._last_reading = reading = (now if now > last else last) + CALL
        return reading - self._booted

    def wall_time(self) -> float:
        now, skew = self.uptime() + self._booted, self.impairment.skew
        return EPOCH + now + (skew._error(now - self._skewed_at) if skew else 0.0)

    def impair(self, impairment: Impairment) -> None:
        if impairment.skew != self.impairment.skew:
            self._skewed_at = self._scheduler.now
        self.impairment = impairment

    def launch(
        self, argv: Sequence[str], path: Sequence[str], environ: Mapping[str, str]
    ) -> Process:
        with as_kernel():
            own = {"TMPDIR": os.path.join(self.directory, "tmp")}
            self.processes.append(Process(self, argv, path, {**environ, **own}))
        return self.processes[-1]

    def bury(self, process: Process) -> None:
        self.processes.remove(process)
        # A greenlet that is collected unwinds, and that would run the program's `finally` blocks.
        self.kernel.graveyard.append(process)
        if not self.processes:
            adapters = self.kernel.controller.processes
            self.storage.disown_descriptors({fd for each in adapters for fd in each.fds})

    def kill(self) -> None:
        for process in list(self.processes):
            process.end(None)
        self.storage.forget_processes()

    def power_off(self) -> None:
        """Unlike a kill, this tells no peer, and loses what was not synced."""
        self.powered = False
        self.kill()
        self.ports.reset()
        self.storage.lose_unsynced()

    def power_on(self) -> None:
        self.powered = True
        self._booted = self._scheduler.now - self.random.uniform(5, 30)

    def remark(self, text: str) -> None:
        self.log.add(self._scheduler.now, self.kernel.scrub(text))

    def print(self, line: str) -> None:
        self.tail.append(line)
        self.remark(line)
        self.logged(line)

    def logged(self, line: str) -> None:
        if self.kernel.watched():
            for pattern in self.kernel.log_patterns:
                if pattern.search(line):
                    self.moment("log", pattern.pattern)

    def file_moment(self, moment: str, path: str) -> None:
        if self.kernel.watched():
            inside = path.removeprefix(self.directory + "/")
            known = inside in self.kernel.awaited_names
            self.moment(moment, inside if known else os.path.basename(path))

    def moment(self, moment: str, name: str) -> None:
        """Let a fault strike before the running thread's next instruction."""
        thread = CPU.thread
        if thread is not None and thread.process in self.processes and self.kernel.watched():
            with as_kernel():
                self.kernel.at_moment(self.name, moment, name)
            thread.stand_still()
