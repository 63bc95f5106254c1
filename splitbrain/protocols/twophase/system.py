"""`twophase` as the harness sees it."""

from collections.abc import Mapping

from splitbrain import Bug, Client, Node, NodeSystem, Option, Options, Promise
from splitbrain.protocols.twophase import messages
from splitbrain.protocols.twophase.bugs import planted
from splitbrain.protocols.twophase.client import TwoPhaseClient
from splitbrain.protocols.twophase.control import Control
from splitbrain.protocols.twophase.locking import Locking
from splitbrain.protocols.twophase.optimistic import Optimistic
from splitbrain.protocols.twophase.parts import Parts
from splitbrain.protocols.twophase.timestamps import TimestampOrdering

_CONTROLS: dict[str, type[Control]] = {
    "locking": Locking,
    "timestamp": TimestampOrdering,
    "optimistic": Optimistic,
}


class TwoPhase(NodeSystem):
    """An unreplicated sharded store with flat and nested two-phase commit."""

    workloads = ("list-append", "nested", "bank")
    options = {
        "control": Option("locking", "The concurrency control.", tuple(_CONTROLS)),
        "nested-commit": Option(
            "flat",
            "Whether votes are asked for from the top, or down the tree of subtransactions.",
            ("flat", "hierarchic"),
            vary=("flat", "hierarchic"),
        ),
        "timeout": Option(0.25, "Seconds to wait for a reply.", vary=(0.15, 0.25), minimum=0.01),
        "checkpoint": Option(200, "Entries between checkpoints.", vary=(8, 50, 400), minimum=1),
    }
    node_count = 3
    op_timeout = 4.0
    immutable_messages = True
    aimed_messages = (
        messages.Returned,
        messages.CanCommit,
        messages.Vote,
        messages.DoCommit,
        messages.HaveCommitted,
    )
    aimed_notes = ("checkpoint", "got-decision")

    def __init__(self, parts: Parts = Parts()) -> None:  # noqa: B008
        self._parts = parts

    def promise(self, options: Options) -> Promise:
        # Timestamp order is real-time order only while the clocks agree.
        strict = options["control"] != "timestamp"
        return Promise(("strict-serializable" if strict else "serializable",))

    def bugs(self) -> Mapping[str, Bug]:
        return planted(TwoPhase)

    async def main(self, node: Node) -> None:
        parts = self._parts
        file = parts.file(node)
        parts.participant(node, file, parts.control or _CONTROLS[node.options["control"]]).start()
        parts.coordinator(node, file).start()

    def client(self, node: Node) -> Client:
        return TwoPhaseClient(node)
