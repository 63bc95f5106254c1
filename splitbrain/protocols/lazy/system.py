"""`lazy` as the harness sees it."""

from collections.abc import Mapping, Sequence

from splitbrain import Bug, Client, Node, NodeSystem, Option, Options, Promise, UsageError
from splitbrain.protocols.lazy import messages
from splitbrain.protocols.lazy.bugs import planted
from splitbrain.protocols.lazy.front_end import FrontEnd, relay_letters
from splitbrain.protocols.lazy.replica import Parts, Replica


class Lazy(NodeSystem):
    """Lazy replication: causal, forced and immediate operations (Ladin and others, 1991)."""

    workloads = ("mail",)
    options = {
        "gossip": Option(0.1, "Seconds between rounds of gossip.", vary=(0.1, 0.15), minimum=0.01),
        "timeout": Option(0.5, "Seconds of silence before a view change.", minimum=0.05),
        "delta": Option(
            1.0, "Seconds after which a call is late.", vary=(0.5, 1.0, 2.0), minimum=0.05
        ),
        "stability": Option(
            1, "Replicas that record an update before it counts: 1 or 2.", vary=(1, 2), minimum=1
        ),
        "duplicates": Option(
            0.1, "Share of updates also sent to another replica, and late.", vary=(0.0, 0.1, 0.4)
        ),
        "checkpoint": Option(200, "Records between checkpoints.", vary=(10, 200), minimum=1),
    }
    op_timeout = 4.0
    has_primaries = True
    immutable_messages = True
    aimed_messages = (
        messages.Reply,
        messages.Gossip,
        messages.Accept,
        messages.PrePrepared,
        messages.Prepare,
        messages.Prepared,
    )
    aimed_notes = ("role", "immediate-prepared")

    def __init__(
        self,
        parts: Parts = Parts(),  # noqa: B008
        replica: type[Replica] = Replica,
        front_end: type[FrontEnd] = FrontEnd,
    ) -> None:
        self.parts, self.replica, self.front_end = parts, replica, front_end

    def promise(self, options: Options) -> Promise:
        return Promise(consistency=("causal",), damaged_disks=options["stability"] - 1)

    def bugs(self) -> Mapping[str, Bug]:
        return planted(Lazy)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if options["stability"] > min(2, len(nodes)):
            raise UsageError("stability is 1, or with two nodes or more 2")
        if options["timeout"] < 2 * options["gossip"]:
            raise UsageError("timeout must be at least twice gossip, which serves as the heartbeat")

    async def main(self, node: Node) -> None:
        relay_letters(node)
        await self.replica(node, self.parts).run()

    def client(self, node: Node) -> Client:
        return self.front_end(node)
