"""Optimistic control, with backward validation in the first phase of the commit."""

from collections.abc import Mapping
from typing import Any

from splitbrain import Node
from splitbrain.protocols.twophase.control import Control, Work
from splitbrain.protocols.twophase.messages import Tid
from splitbrain.protocols.twophase.recovery import RecoveryFile


class Optimistic(Control):
    def __init__(self, node: Node, file: RecoveryFile, works: Mapping[Tid, Work]) -> None:
        super().__init__(node, file, works)
        self._commits = 0
        # The transaction number of each object's last writer, now and when each reader came.
        self._written: dict[Any, int] = {}
        self._seen: dict[Tid, dict[Any, int]] = {}

    async def admit(self, work: Work, key: Any, to_write: bool) -> Any:
        if key not in work.held:
            self._seen.setdefault(work.top, {})[key] = self._written.get(key, 0)
        return self.file.objects.get(key)

    def validate(self, work: Work) -> bool:
        fresh = all(self._seen[work.top][key] == self._written.get(key, 0) for key in work.held)
        return fresh and not self.overlaps_a_validated_one(work)

    def overlaps_a_validated_one(self, work: Work) -> bool:
        """Waiting for it could be a commitment deadlock, and ignoring it could let two servers
        put the pair in different orders. So the later one loses."""
        return any(
            other.prepared
            for key, writes in work.held.items()
            for other in self.rivals(work, key, writes)
        )

    def committing(self, work: Work) -> None:
        self._commits += 1
        self._written.update(dict.fromkeys(work.intentions(), self._commits))

    def ended(self, work: Work) -> None:
        self._seen.pop(work.top, None)
