"""One fault of a plan, as `test.json` and a plan file hold it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

# Stand-ins in `Fault.nodes`, replaced when the fault begins.
PRIMARY, PRIMARIES, TRIGGER = "@primary", "@primaries", "@trigger"
# The rest of the trigger's group, or in a timed fault of the primary's; and one of them.
PEERS, PEER = "@peers", "@peer"


@dataclass(frozen=True)
class Trigger:
    """The moment that an aimed fault waits for, from its `start` on."""

    moment: str
    # The type of the message, the name of the file or the kind of the note. None matches any.
    name: str | None = None
    node: str | None = None
    # How many matching moments to let pass first.
    skip: int = 0
    # If set, the fault then waits for the same node's next moment of this sort.
    then: str | None = None
    # If set, the fault is dropped when its moment has not come this many seconds after `start`.
    # If not, a moment that never comes makes the verdict unknown.
    within: float | None = None

    @property
    def _label(self) -> str:
        return f"{self.moment} {self.name or ''}".strip()


@dataclass(frozen=True)
class Fault:
    """Times are seconds. With `flap`, the fault goes off and on again at that interval."""

    nemesis: str
    start: float
    duration: float
    kind: str = ""
    nodes: tuple[str, ...] = ()
    args: Mapping[str, Any] = field(default_factory=dict)
    flap: float | None = None
    at: Trigger | None = None
    # The kind of a note. The fault heals early, as soon as any node makes one.
    until: str | None = None


def waits_for_a_moment(fault: Fault) -> bool:
    return fault.at is not None or fault.until is not None
