"""Strict two-phase locking, with distributed deadlocks found by edge chasing."""

from collections.abc import Mapping
from typing import Any

from splitbrain import Node
from splitbrain.protocols.twophase.control import Control, Work
from splitbrain.protocols.twophase.messages import (
    ForwardedProbe,
    Probe,
    Tid,
    Victim,
    Waiting,
    coordinator_of,
)
from splitbrain.protocols.twophase.recovery import RecoveryFile


class Locking(Control):
    """An object that a transaction has used is locked until the transaction ends."""

    def __init__(self, node: Node, file: RecoveryFile, works: Mapping[Tid, Work]) -> None:
        super().__init__(node, file, works)
        self._wanted: dict[Tid, tuple[Work, Any, bool]] = {}
        node.on(ForwardedProbe, lambda _, probe: self._chase(probe.chain))

    async def admit(self, work: Work, key: Any, to_write: bool) -> Any:
        since = probed_at = self.node.monotonic()
        probed: list[Tid] = []
        try:
            while holders := [each.top for each in self.rivals(work, key, to_write)]:
                self._wanted[work.top] = work, key, to_write
                # Probes get lost, and may pass a coordinator before it knows where to send them.
                if holders != probed or self.node.monotonic() - probed_at > self.timeout / 4:
                    probed, probed_at = holders, self.node.monotonic()
                    self.node.send(coordinator_of(work.top), Waiting(work.top))
                    self._chase((work.top,))
                await self.wait(work, since)
        finally:
            self._wanted.pop(work.top, None)
        return self.file.objects.get(key)

    def _chase(self, chain: tuple[Tid, ...]) -> None:
        """Extend the chain by each edge that leaves its last transaction at this server."""
        if chain[-1] not in self._wanted:
            return
        for holder in self.rivals(*self._wanted[chain[-1]]):
            if holder.top in chain:
                cycle = chain[chain.index(holder.top) :]
                # Every server that finds this cycle picks the same victim, the youngest.
                victim = max(cycle)
                self.node.note("deadlock", transactions=len(cycle))
                self.node.send(coordinator_of(victim), Victim(victim))
            elif holder.top in self._wanted:
                self._chase((*chain, holder.top))
            elif not holder.prepared:
                self.node.send(coordinator_of(holder.top), Probe((*chain, holder.top)))
