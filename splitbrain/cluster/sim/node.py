"""One life of a simulated node or client, and the links that it sends on."""

from __future__ import annotations

from collections.abc import Hashable
from heapq import heappush
from typing import TYPE_CHECKING, Any

from splitbrain.cluster import codec
from splitbrain.cluster.condition import Impairment
from splitbrain.cluster.node import Node
from splitbrain.cluster.sim.loop import SimLoop
from splitbrain.streams import stream

if TYPE_CHECKING:
    from splitbrain.cluster.sim.cluster import SimCluster
    from splitbrain.cluster.simos.kernel import Kernel

# The wall clock of every simulated run starts at 2030-01-01.
EPOCH = 1_893_456_000.0
_LOOPBACK_LATENCY = 20e-6


class SimLink:
    """One direction between two endpoints, with a random stream of its own."""

    __slots__ = ("cut", "draw", "last_arrival", "latency", "loss", "random", "remote")

    def __init__(self, world: SimCluster | Kernel, sender: str, receiver: str) -> None:
        self.random = stream(world.seed, "link", sender, receiver)
        self.draw = self.random.random
        self.cut = False
        self.last_arrival = 0.0
        # Whether it joins two different nodes, and not a node and a client.
        self.remote = sender != receiver and sender in world.nodes and receiver in world.nodes
        local = sender == receiver
        self.latency = _LOOPBACK_LATENCY if local else world.physics.latency * (0.5 + self.draw())
        self.loss = 0.0 if local else world.physics.loss


class SimNode(Node):
    _loop: SimLoop

    def __init__(self, world: SimCluster, name: str, incarnation: int, loop: SimLoop) -> None:
        random = stream(world.seed, "node", name, incarnation)
        super().__init__(name, world.nodes, world.options, random, incarnation, loop)
        self.world = world
        self.alive = True
        self._links = world.links.setdefault(name, {})

    def log(self, text: str) -> None:
        if self.alive:
            self.world.write_log(self.name, text)

    def note(self, kind: str, /, **fields: Any) -> None:
        if self.alive:
            self.world.observer.noted(self.name, kind, fields)
            if self.world.watcher is not None:
                self.world.at_moment(self, "note", kind)

    def agree(self, claim: str, key: Hashable, value: object, /) -> None:
        if self.alive:
            self.world.observer.assertions.agree(self.name, claim, key, value)

    def _assert(self, **carried: Any) -> None:
        # Not by way of a note, which a fault may be waiting for.
        if self.alive:
            self.world.observer.assertions.hear(self.name, carried)

    def monotonic(self) -> float:
        return self.world.scheduler.now

    def _true_time(self) -> float:
        return EPOCH + self.world.scheduler.now

    def _crash(self, error: BaseException) -> None:
        self._loop.on_error(error)

    def _transmit(self, to: str, message: object, ticket: int) -> None:
        world = self.world
        if world.watcher is not None:
            world.at_moment(self, "before-send", type(message).__name__)
        if not self.alive:
            return
        link = self._links.get(to) or world.link(self.name, to)
        chance = link.draw()
        if link.cut or chance < link.loss:
            self._trace("drop", to, message, 0.0)
        else:
            physics = world.physics
            # One draw serves for loss and for latency, whose tail is its top hundredth.
            delay = link.latency * (0.5 + chance)
            if chance > 0.99:
                delay *= 1 + physics.tail * link.draw()
            arrival = world.scheduler.now + delay
            if physics.fifo:
                arrival = link.last_arrival = max(arrival, link.last_arrival)
            if world.noisy and (harm := self._harm_on(link, to)) and harm._harms_packets:
                for extra in harm._packet_delays(link.random):
                    self._post(to, message, ticket, arrival + extra)
            else:
                self._post(to, message, ticket, arrival)
        if world.watcher is not None:
            world.at_moment(self, "after-send", type(message).__name__)

    def _harm_on(self, link: SimLink, to: str) -> Impairment | None:
        if link.remote:
            return self._impairment
        if to == self.name:
            return None
        return self._impairment.clients or self.world.endpoints[to]._impairment.clients

    def _post(self, to: str, message: object, ticket: int, arrival: float) -> None:
        world = self.world
        scheduler, receiver = world.scheduler, world.endpoints[to]
        if world.trace is not None:
            self._trace("send", to, message, arrival)
        if not world.by_reference:
            message = codec.decode(codec.encode(message))
        scheduler.order = order = scheduler.order + 1
        delivery = (self.name, message, ticket)
        # Nobody cancels it, and a plain list is quicker to make than a Handle.
        handle: Any = [arrival, order, receiver._loop, receiver._deliver, delivery, None]
        heappush(scheduler.timers, handle)

    def _trace(self, what: str, to: str, message: object, arrival: float) -> None:
        if (trace := self.world.trace) is not None:
            name = type(message).__name__
            trace.append((self.world.scheduler.now, what, self.name, to, name, arrival))
