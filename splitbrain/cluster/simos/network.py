"""The wires between simulated machines: who has which address, and what becomes of a packet."""

from __future__ import annotations

import errno
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from splitbrain.cluster.sim.node import SimLink
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.streams import stream

if TYPE_CHECKING:
    from splitbrain.cluster.simos.kernel import Kernel
    from splitbrain.cluster.simos.machine import Machine

CONTROLLER = "controller"
# Reserved for documentation, so no real machine has such an address.
SUBNET = "203.0.113."
ANY, ANY6, LOOPBACK, LOOPBACK6 = "0.0.0.0", "::", "127.0.0.1", "::1"
_FIRST_WORD = re.compile(rb'[\[{" ]*([A-Za-z][A-Za-z_]{2,20})[ /":\r\n]')


def is_loopback(address: str) -> bool:
    return address.startswith("127.") or address == LOOPBACK6


class Network:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self.machines = {each.address: each for each in kernel.machines.values()}
        self.machines[kernel.controller.address] = kernel.controller
        # The chance that one write to a stream arrives in two pieces.
        self.splitting = stream(kernel.seed, "splitting").choice((0.0, 0.02, 0.2))
        self._links: dict[tuple[str, str], SimLink] = {}

    def link(self, sender: str, receiver: str) -> SimLink:
        if (link := self._links.get((sender, receiver))) is None:
            link = self._links[sender, receiver] = SimLink(self._kernel, sender, receiver)
        return link

    def reseed(self, entropy: str) -> None:
        for (sender, receiver), link in self._links.items():
            link.random.seed(f"{entropy}/link/{sender}/{receiver}")

    def route(self, source: Machine, address: str) -> Machine:
        if address in self.machines:
            return self.machines[address]
        if is_loopback(address) or not address:
            return source
        raise failure(errno.ENETUNREACH)

    def delays(self, source: Machine, target: Machine, payload: bytes = b"") -> list[float]:
        """How long each copy of one packet takes. There is none if it is lost."""
        kernel, link = self._kernel, self.link(source.name, target.name)
        chance = link.draw()
        if link.cut or chance < link.loss or not (source.powered and target.powered):
            delays = []
        else:
            delay = link.latency * (0.5 + chance)
            if chance > 0.99:
                delay *= 1 + kernel.physics.tail * link.draw()
            delays = [delay]
            if link.remote and source.impairment._harms_packets:
                delays = [delay + more for more in source.impairment._packet_delays(link.random)]
        if payload and kernel.trace is not None:
            now, ends = kernel.scheduler.now, (_lane(source), _lane(target), _label(payload))
            events = [(now, "send", *ends, now + delay) for delay in delays]
            kernel.trace += events or [(now, "drop", *ends, 0.0)]
        return delays

    def carry(
        self, source: Machine, target: Machine, arrive: Callable[[], None], payload: bytes = b""
    ) -> None:
        """Send one packet, once. Within a machine it arrives at once, as on Linux."""
        if source is target:
            return arrive()
        for delay in self.delays(source, target, payload):
            self._kernel.loop.call_later(delay, arrive)


def direction(target: Machine) -> str:
    """The name of the moment of sending to a machine."""
    return "to client" if target.name == CONTROLLER else f"to {target.name}"


def _lane(machine: Machine) -> str:
    return "c0" if machine.name == CONTROLLER else machine.name


def _label(payload: bytes) -> str:
    """Its first word if it is text, so that the diagram has few kinds of message."""
    if word := _FIRST_WORD.match(payload):
        return word[1].decode()
    return f"up to {max(64, 4 ** ((len(payload) - 1).bit_length() + 1 >> 1))} bytes"
