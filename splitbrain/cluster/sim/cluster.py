"""A whole cluster in one thread, where the seed fixes everything."""

import contextlib
import gc
import traceback
from bdb import BdbQuit
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar

from splitbrain.cluster.base import Cluster, Harm, Main, Observer, Stopped
from splitbrain.cluster.condition import Damage, Effect
from splitbrain.cluster.node import HEALTHY, Node
from splitbrain.cluster.sim.disk import Platter, SimDisk
from splitbrain.cluster.sim.log import Log
from splitbrain.cluster.sim.loop import Handle, Scheduler, SimLoop, Stalled
from splitbrain.cluster.sim.node import SimLink, SimNode
from splitbrain.cluster.sim.watchdog import PATIENCE, watchdog
from splitbrain.options import Options
from splitbrain.streams import stream

T = TypeVar("T")


@dataclass(frozen=True)
class Physics:
    """The simulated hardware when no fault acts. Times are mean seconds."""

    latency: float = 0.001
    # One message in a hundred takes up to this many latencies longer.
    tail: float = 0.0
    loss: float = 0.0
    sync_time: float = 0.001
    # Links keep their order, and drop what was on its way to a node that died.
    fifo: bool = False


class SimCluster(Cluster):
    def __init__(
        self,
        nodes: tuple[str, ...],
        main: Main,
        options: Options,
        observer: Observer,
        *,
        seed: object,
        physics: Physics,
        by_reference: bool = False,
    ) -> None:
        self.nodes, self.options, self.observer = nodes, options, observer
        self.seed, self.physics, self.by_reference = seed, physics, by_reference
        self.scheduler = Scheduler()
        self.endpoints: dict[str, SimNode] = {}
        self.links: dict[str, dict[str, SimLink]] = {}
        # On the instance, since every send reads them.
        self.watcher = self.trace = None
        # Whether any node's packets are impaired: spares each send a closer look.
        self.noisy = False
        self._main = main
        self._condition = Effect()
        self._platters = {name: Platter() for name in nodes}
        self._parked: dict[str, list[Handle]] = {}
        self._logs = {name: Log() for name in nodes}
        self._controller = SimLoop(self.scheduler, "the controller", _reraise)

    def run(self, controller: Callable[[], Coroutine[Any, Any, T]]) -> T:
        for name in self.nodes:
            self._start(name)
        task = self._controller.create_task(controller())
        task.add_done_callback(lambda _: setattr(self.scheduler, "stopped", True))
        self._controller.call_later(1.0, self._look_for_unclaimed_errors)
        try:
            with watchdog(self.scheduler), _rare_collections():
                self.scheduler.run()
        except Stalled as stall:
            raise Stopped(self._describe(stall)) from None
        finally:
            self.watcher = None
            for node in self.endpoints.values():
                node.alive = False
            for loop in (*(self.endpoints[name]._loop for name in self.nodes), self._controller):
                loop.bury()
        result: T = task.result()
        return result

    async def impose(self, condition: Effect) -> None:
        self.impose_now(condition)

    def impose_now(self, condition: Effect) -> None:
        before, self._condition = self._condition, condition
        self.noisy = any(
            each._harms_packets or each.clients for each in condition.impaired.values()
        )
        for sender, receiver in before.cut ^ condition.cut:
            self.link(sender, receiver).cut = (sender, receiver) in condition.cut
        for name in self.nodes:
            if name in condition.killed:
                self.kill(name)
                continue
            if not self.endpoints[name].alive:
                self._start(name)
            node = self.endpoints[name]
            node._impair(condition.impaired.get(name, HEALTHY))
            if name in condition.paused:
                node._loop.held = self._parked.setdefault(name, []).append
            elif name in self._parked:
                node._loop.held = None
                self.scheduler.ready.extend(self._parked.pop(name))

    def reseed(self, entropy: str) -> None:
        self.seed = entropy
        for sender, links in self.links.items():
            for receiver, link in links.items():
                link.random.seed(f"{entropy}/link/{sender}/{receiver}")
        for name, node in self.endpoints.items():
            node.random.seed(f"{entropy}/node/{name}")

    async def damage(self, node: str, how: Damage, share: float, files: str = "*") -> Harm | None:
        return self._platters[node].damage(how, share, files)

    def client_node(self, name: str) -> Node:
        self.endpoints[name] = SimNode(self, name, 0, self._controller)
        return self.endpoints[name]

    def logs(self) -> dict[str, str]:
        return {name: str(log) for name, log in self._logs.items()}

    def link(self, sender: str, receiver: str) -> SimLink:
        if receiver not in self.endpoints:
            raise ValueError(f"cannot send to {receiver!r}: the nodes are {', '.join(self.nodes)}")
        links = self.links.setdefault(sender, {})
        if receiver not in links:
            links[receiver] = SimLink(self, sender, receiver)
        return links[receiver]

    def at_moment(self, node: SimNode, moment: str, name: str) -> None:
        if self.watcher is not None and node.alive and node.name in self._platters:
            if self.listener is not None:
                self.listener(node.name, moment, name)
            self.watcher(node.name, moment, name)

    def write_log(self, name: str, text: str) -> None:
        if name in self._logs:
            self._logs[name].add(self.scheduler.now, text)

    def kill(self, name: str) -> None:
        """From this instant nothing that the node's code does reaches the network or the disk."""
        node = self.endpoints[name]
        if node.alive:
            node.log("killed")
            node.alive = False
            assert isinstance(node.disk, SimDisk)
            node.disk.power_off()
            node._loop.held = partial(self._forward, node)
            self._parked.pop(name, None)
            self._controller.call_soon(node._loop.bury)

    def _start(self, name: str) -> None:
        life = self.endpoints[name].incarnation + 1 if name in self.endpoints else 0
        loop = SimLoop(self.scheduler, name, lambda error: self._crashed(node, error))
        node = self.endpoints[name] = SimNode(self, name, life, loop)
        node.disk = SimDisk(
            node, self._platters[name], stream(self.seed, "disk", name, life).random
        )
        node.log("started")
        loop.call_soon(lambda: node.spawn(self._main(node)))

    def _forward(self, dead: SimNode, handle: Handle) -> None:
        """Hand a message that was on its way to a dead node to the node's next life."""
        node = self.endpoints[dead.name]
        if handle[3] == dead._deliver and node.alive and not self.physics.fifo:
            node._loop.call_soon(node._deliver, *handle[4])

    def _crashed(self, node: SimNode, error: BaseException) -> None:
        if isinstance(error, BdbQuit):
            raise Stalled("was stopped from the debugger")
        if node.alive:
            text = "".join(traceback.format_exception(error))
            node.log(text)
            self.observer.crashed(node.name, text)
            self.kill(node.name)

    def _look_for_unclaimed_errors(self) -> None:
        for name in self.nodes:
            node = self.endpoints[name]
            if node._loop.held is None and (error := node._loop.unclaimed_error()) is not None:
                self._crashed(node, error)
        self._controller.call_later(1.0, self._look_for_unclaimed_errors)

    def _describe(self, stall: Stalled) -> str:
        owner = self.scheduler.running.owner if self.scheduler.running else "the controller"
        what = str(stall)
        if not what:
            place = traceback.extract_tb(stall.__traceback__)[-1]
            what = f"ran {PATIENCE:g} s without an await, at {place.filename}:{place.lineno}"
        return f"the simulation stopped at {self.scheduler.now:.3f} s: {owner} {what}"


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """A run makes millions of short-lived objects, and the default threshold rescans them often."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, 10, 10)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _reraise(error: BaseException) -> NoReturn:
    raise error
