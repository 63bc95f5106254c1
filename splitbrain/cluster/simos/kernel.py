"""What the machines of one simulated run share: time, the network, and the ways a run ends."""

from __future__ import annotations

import asyncio
import gc
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from splitbrain.cluster.base import Stopped, TraceEvent, Watcher
from splitbrain.cluster.sim.cluster import Physics
from splitbrain.cluster.sim.loop import Scheduler, SimLoop, Stalled
from splitbrain.cluster.simos.cpu import CPU, Collector
from splitbrain.cluster.simos.machine import Machine
from splitbrain.cluster.simos.network import CONTROLLER, SUBNET, Network
from splitbrain.cluster.simos.process import Process

_ADDRESS_IN_MEMORY = re.compile(r"(?<= at 0x)[0-9a-f]{6,16}")
_SHOWN_ROOT = "/simulated"
_collect = gc.collect


class Kernel:
    def __init__(self, nodes: Sequence[str], root: str, seed: object, physics: Physics) -> None:
        self.nodes, self.root, self.seed, self.physics = tuple(nodes), root, seed, physics
        self.scheduler = Scheduler()
        # The harness and the network run here, so no fault holds them up.
        self.loop = SimLoop(self.scheduler, "the controller", self.fail)
        self.graveyard: list[Process] = []
        self.trace: list[TraceEvent] | None = None
        self.watched: Callable[[], object] = bool
        self.at_moment: Watcher = lambda node, moment, name: None
        self.log_patterns: list[re.Pattern[str]] = []
        self.awaited_names: set[str | None] = set()
        self.log_files: Sequence[str] = ()
        self.machines = {
            name: Machine(self, name, f"{SUBNET}{number}") for number, name in enumerate(nodes, 11)
        }
        self.controller = Machine(self, CONTROLLER, f"{SUBNET}1")
        self.network = Network(self)
        self._failure: BaseException | None = None
        nobody = Machine(self, "collector.", "").launch((), (), {})
        nobody.end(None)
        self._collector = Collector(nobody, 0, bool)
        self.loop.call_later(1.0, self._collect_regularly, 1)

    def complete(self, work: asyncio.Future[Any]) -> Any:
        """Let time pass until the work is done."""
        scheduler = self.scheduler
        scheduler.stopped = False
        work.add_done_callback(lambda _: setattr(scheduler, "stopped", True))
        try:
            scheduler.run()
        except Stalled as stall:
            raise self.stopped(str(stall)) from None
        if self._failure is not None:
            raise self._failure
        return work.result()

    def stopped(self, what: str) -> Stopped:
        owner = self.scheduler.running.owner if self.scheduler.running else "the controller"
        return Stopped(f"the simulation stopped at {self.scheduler.now:.3f} s: {owner} {what}")

    def fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        self.scheduler.stopped = True

    def abort(self, error: BaseException) -> NoReturn:
        """End the run from inside a program, which gets no chance to catch that."""
        self.fail(error)
        if CPU.thread is None:
            raise error
        CPU.thread.park()

    def scrub(self, text: str) -> str:
        """Without what differs between two runs of one test."""
        return _ADDRESS_IN_MEMORY.sub("0", text.replace(self.root, _SHOWN_ROOT))

    def collect(self, generation: int) -> int:
        """The garbage may be any process's, so its finalisers run as nobody's."""
        hook, sys.unraisablehook = sys.unraisablehook, lambda unraisable: None
        thread, CPU.thread = CPU.thread, self._collector
        try:
            return _collect(generation)
        finally:
            CPU.thread, sys.unraisablehook = thread, hook

    def _collect_regularly(self, count: int) -> None:
        """Left to itself, the collector would close sockets at times that no replay repeats."""
        self.collect(2 if count % 128 == 0 else 1 if count % 16 == 0 else 0)
        self.loop.call_later(1.0, self._collect_regularly, count + 1)
