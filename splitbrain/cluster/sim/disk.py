"""A simulated disk: syncs take time, and a crash tears the write that was under way."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from splitbrain.cluster.base import Harm
from splitbrain.cluster.condition import Damage, is_among
from splitbrain.cluster.disk import Disk, Write, torn

if TYPE_CHECKING:
    from splitbrain.cluster.sim.node import SimNode


class Platter:
    """The synced files of one machine, which outlive its processes."""

    def __init__(self) -> None:
        self.files: dict[str, list[Write]] = {}

    def read(self, name: str) -> bytes:
        return b"".join(write.data() for write in self.files.get(name, ()))

    def store(self, writes: list[Write]) -> None:
        for write in writes:
            if write.replaces or write.name not in self.files:
                self.files[write.name] = [write]
            else:
                self.files[write.name].append(write)

    def damage(self, how: Damage, share: float, files: str = "*") -> Harm | None:
        names = [name for name in sorted(self.files) if self.read(name) and is_among(name, files)]
        if not names:
            return None
        if how == "lose":
            self.files = {
                name: kept for name, kept in self.files.items() if not is_among(name, files)
            }
            return {"files_lost": len(names)}
        which, where = divmod(share * len(names), 1)
        name = names[int(which)]
        data = bytearray(self.read(name))
        byte, bit = divmod(int(where * len(data) * 8), 8)
        data[byte] ^= 1 << bit
        self.files[name] = [Write(name, bytes(data), True)]
        return {"file": name, "offset": byte}


class SimDisk(Disk):
    def __init__(self, node: SimNode, platter: Platter, random: Callable[[], float]) -> None:
        super().__init__()
        self._node, self._platter, self._random = node, platter, random
        self._keeps_records = node.world.by_reference

    def power_off(self) -> None:
        self._platter.store(torn(self._syncing, self._random()))

    def _stored(self, name: str) -> list[Write]:
        return self._platter.files.get(name, [])

    def _persist(self) -> None:
        node, world = self._node, self._node.world
        if world.watcher is not None:
            world.at_moment(node, "before-sync", self._syncing[0].name)
        if node._impairment.tear and node.alive:
            world.kill(node.name)
        delay = world.physics.sync_time * (0.5 + self._random()) + node._impairment.sync_delay
        node._loop.call_later(delay, self._reach_platter)

    def _reach_platter(self) -> None:
        node, world = self._node, self._node.world
        synced, self._syncing = self._syncing, []
        self._platter.store(synced)
        if world.trace is not None:
            world.trace.append((world.scheduler.now, "sync", node.name, node.name, "", 0.0))
        if world.watcher is not None:
            world.at_moment(node, "after-sync", synced[0].name)
        self._end_sync()
