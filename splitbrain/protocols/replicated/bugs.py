"""Planted bugs. Each overrides one step of the correct protocol."""

from collections.abc import Callable

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.replicated.group import Position
from splitbrain.protocols.replicated.replicas import Passive, Request


class RunsRepeats(Passive):
    def is_new(self, request: Request) -> bool:
        return True


class ForgetfulReads(Passive):
    def has_seen(self, position: Position) -> bool:
        return self.group.is_member


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    return {
        "runs-repeats": Bug(
            system(manager=RunsRepeats),
            "A new primary runs a repeated request again.",
            options={"scheme": "passive"},
        ),
        "forgetful-reads": Bug(
            system(manager=ForgetfulReads),
            "A backup answers a read without the updates that the reader has seen.",
            options={"scheme": "passive", "reads": "backup"},
        ),
    }
