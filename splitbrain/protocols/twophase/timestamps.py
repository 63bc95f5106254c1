"""Multiversion timestamp ordering. Every write here reads the version that it replaces."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from splitbrain import Node
from splitbrain.protocols.twophase.control import Conflict, Control, Work
from splitbrain.protocols.twophase.messages import BEFORE_ALL, Tid
from splitbrain.protocols.twophase.recovery import RecoveryFile

_VERSIONS_KEPT = 16


@dataclass
class Version:
    value: Any
    written: Tid = BEFORE_ALL
    read: Tid = BEFORE_ALL


class TimestampOrdering(Control):
    def __init__(self, node: Node, file: RecoveryFile, works: Mapping[Tid, Work]) -> None:
        super().__init__(node, file, works)
        self._versions: dict[Any, list[Version]] = {}
        # A crash loses the objects' timestamps. None that matters was higher than this.
        self._floor = file.latest

    async def admit(self, work: Work, key: Any, to_write: bool) -> Any:
        since = self.node.monotonic()
        if work.top <= self._floor:
            raise Conflict("older than the server's last crash", self._floor)
        while True:
            versions = self._versions_of(key)
            seen = next((each for each in reversed(versions) if each.written < work.top), None)
            if seen is None or (to_write and self.is_too_late(work, seen)):
                latest = max(versions[-1].written, versions[-1].read)
                raise Conflict("a later transaction has used the object", latest)
            # An earlier tentative version is the one to read, if it commits.
            if not any(other.top < work.top for other in self.rivals(work, key, False)):
                seen.read = max(seen.read, work.top)
                return seen.value
            await self.wait(work, since)

    def is_too_late(self, writer: Work, replaced: Version) -> bool:
        return replaced.read > writer.top

    def committing(self, work: Work) -> None:
        for key, value in work.intentions().items():
            versions = self._versions_of(key)
            versions.append(Version(value, work.top))
            del versions[:-_VERSIONS_KEPT]

    def _versions_of(self, key: Any) -> list[Version]:
        if key not in self._versions:
            self._versions[key] = [Version(self.file.objects.get(key))]
        return self._versions[key]
