"""A transaction's work at one server, and what a concurrency control must do for it."""

import asyncio
import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from splitbrain import Node
from splitbrain.protocols.transactions.steps import Path, is_aborted
from splitbrain.protocols.twophase.messages import BEFORE_ALL, Member, Tid
from splitbrain.protocols.twophase.recovery import RecoveryFile

# A call waits this many timeouts for another transaction, which may be in doubt for long.
LONGEST_WAIT = 2


class Conflict(Exception):
    """The transaction has to abort."""

    def __init__(self, reason: str, seen: Tid = BEFORE_ALL) -> None:
        super().__init__(reason)
        self.seen = seen


class Use(NamedTuple):
    path: Path
    key: Any
    writes: bool
    version: Any


@dataclass
class Work:
    top: Tid
    member: Member
    heard_at: float
    # Oldest first. A subtransaction's uses stay for its ancestors, which is how they inherit.
    uses: list[Use] = field(default_factory=list)
    # For each object that it uses, whether it writes it.
    held: dict[Any, bool] = field(default_factory=dict)
    joined: set[Tid] = field(default_factory=set)
    last_call: int = 0
    prepared: bool = False
    ended: bool = False

    def add(self, use: Use) -> None:
        self.uses.append(use)
        self.held[use.key] = use.writes or self.held.get(use.key, False)

    def discard(self, aborts: tuple[Path, ...]) -> None:
        uses, self.uses, self.held = self.uses, [], {}
        for use in uses:
            if not is_aborted(use.path, aborts):
                self.add(use)

    def intentions(self) -> dict[Any, Any]:
        return {use.key: use.version for use in self.uses if use.writes}


class Control(ABC):
    def __init__(self, node: Node, file: RecoveryFile, works: Mapping[Tid, Work]) -> None:
        self.node, self.file, self.works = node, file, works
        self.timeout: float = node.options["timeout"]
        self._change = asyncio.Event()

    @abstractmethod
    async def admit(self, work: Work, key: Any, to_write: bool) -> Any:
        """Wait until the access may happen and return the committed version that it sees."""

    def validate(self, work: Work) -> bool:
        """Whether it may prepare."""
        return True

    def committing(self, work: Work) -> None:  # noqa: B027
        """Its intentions are about to replace the committed versions."""

    def ended(self, work: Work) -> None:
        self.wake()

    def rivals(self, work: Work, key: Any, to_write: bool) -> list[Work]:
        """The other transactions whose use of the object conflicts with this one."""
        return [
            other
            for other in self.works.values()
            if other is not work and key in other.held and (to_write or other.held[key])
        ]

    def wake(self) -> None:
        self._change.set()
        self._change.clear()

    async def wait(self, work: Work, since: float) -> None:
        """Return when something may have been released, or after a moment."""
        if self.node.monotonic() - since > LONGEST_WAIT * self.timeout:
            raise Conflict("waited too long for another transaction")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.timeout / 2):
                await self._change.wait()
        if work.ended:
            raise Conflict("aborted while it waited")
