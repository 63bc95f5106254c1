"""`replicated` as the harness sees it."""

from collections.abc import Mapping, Sequence

from splitbrain import Bug, Client, Node, NodeSystem, Option, Options, Promise, UsageError
from splitbrain.protocols.replicated.bugs import planted
from splitbrain.protocols.replicated.front_end import FrontEnd
from splitbrain.protocols.replicated.group import Install, Ordered
from splitbrain.protocols.replicated.replicas import Active, Passive, ReplicaManager, Response

_SCHEMES: dict[str, type[ReplicaManager]] = {"passive": Passive, "active": Active}


class Replicated(NodeSystem):
    """Registers in memory, under passive (primary-backup) or active replication."""

    workloads = ("register",)
    options = {
        "scheme": Option(
            "passive", "Who executes a request: the primary, or all.", tuple(_SCHEMES)
        ),
        "reads": Option(
            "primary", "Whether any one replica may answer a read.", ("primary", "backup")
        ),
        "crashes": Option(2, "How many different nodes may crash. It takes one node more."),
        "timeout": Option(0.4, "Seconds after which a silent member has failed.", minimum=0.01),
    }
    node_count = 3
    has_primaries = True
    reliable_network = True
    immutable_messages = True
    aimed_messages = (Ordered, Install, Response)
    aimed_notes = ("role",)

    def __init__(self, manager: type[ReplicaManager] | None = None) -> None:
        self._manager = manager

    def promise(self, options: Options) -> Promise:
        consistency = "sequential" if options["reads"] == "backup" else "linearizable"
        return Promise((consistency,), ("kill", "clock"), killed_nodes=options["crashes"])

    def bugs(self) -> Mapping[str, Bug]:
        return planted(Replicated)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if options["crashes"] >= len(nodes):
            raise UsageError(
                f"surviving {options['crashes']} crashes takes more nodes than {len(nodes)}:"
                " add some, or lower the option crashes"
            )

    async def main(self, node: Node) -> None:
        (self._manager or _SCHEMES[node.options["scheme"]])(node).start()

    def client(self, node: Node) -> Client:
        return FrontEnd(node)
