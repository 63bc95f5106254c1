"""Planted bugs. Each overrides one step of the correct protocol."""

from collections.abc import Callable
from typing import Any

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.twophase.control import Work
from splitbrain.protocols.twophase.coordinator import Coordinator
from splitbrain.protocols.twophase.locking import Locking
from splitbrain.protocols.twophase.optimistic import Optimistic
from splitbrain.protocols.twophase.participant import Participant
from splitbrain.protocols.twophase.parts import Parts
from splitbrain.protocols.twophase.recovery import Entry, RecoveryFile
from splitbrain.protocols.twophase.timestamps import TimestampOrdering, Version


class UnforcedPrepare(Participant):
    async def force_prepared(self) -> None:
        return


class UnforcedDecision(Coordinator):
    async def force_decision(self) -> None:
        return


class ThinCheckpoint(RecoveryFile):
    def unresolved(self) -> list[Entry]:
        return list(self.decided.values())


class ShortReadLocks(Locking):
    def rivals(self, work: Work, key: Any, to_write: bool) -> list[Work]:
        return super().rivals(work, key, False)


class NoReadTimestamps(TimestampOrdering):
    def is_too_late(self, writer: Work, replaced: Version) -> bool:
        return False


class LocalValidation(Optimistic):
    def overlaps_a_validated_one(self, work: Work) -> bool:
        return False


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    return {
        "unforced-prepare": Bug(
            system(Parts(participant=UnforcedPrepare)), "A yes vote does not wait for the disk."
        ),
        "unforced-decision": Bug(
            system(Parts(coordinator=UnforcedDecision)),
            "The coordinator announces a commit that is not yet on its disk.",
        ),
        "thin-checkpoint": Bug(
            system(Parts(file=ThinCheckpoint)), "A checkpoint leaves out prepared transactions."
        ),
        "short-read-locks": Bug(
            system(Parts(control=ShortReadLocks)),
            "A read lock lasts only as long as the read.",
            options={"control": "locking"},
        ),
        "no-read-timestamps": Bug(
            system(Parts(control=NoReadTimestamps)),
            "A write ignores that a later transaction has read the object.",
            options={"control": "timestamp"},
        ),
        "local-validation": Bug(
            system(Parts(control=LocalValidation)),
            "Validation ignores transactions that have validated and not yet committed.",
            options={"control": "optimistic"},
        ),
    }
