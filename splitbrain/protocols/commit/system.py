"""`commit` as the harness sees it."""

from collections.abc import Mapping, Sequence
from typing import Any

from splitbrain import Bug, Client, Failed, Node, NodeSystem, Option, Options, Promise, UsageError
from splitbrain.protocols.commit import messages
from splitbrain.protocols.commit.bugs import planted
from splitbrain.protocols.commit.messages import ReadOutcomes, Request, Txn
from splitbrain.protocols.commit.nonblocking import Central, Decentralized, Progressive
from splitbrain.protocols.commit.quorum_termination import (
    DecentralizedQuorum,
    Enhanced,
    QuorumTermination,
)
from splitbrain.protocols.commit.quorums import quorums_of
from splitbrain.protocols.commit.site import Site
from splitbrain.protocols.commit.tables import TOPOLOGIES
from splitbrain.protocols.commit.termination import Cooperative, Termination

_TERMINATIONS: dict[str, dict[str, type[Termination]]] = {
    "2pc": {"central": Cooperative},
    "4pc": {"central": Central},
    "3pc": {"central": Central, "progressive": Progressive, "decentralized": Decentralized},
    "quorum": {"central": QuorumTermination, "decentralized": DecentralizedQuorum},
    "e3pc": {"central": Enhanced},
}
# These neither delay a message nor silence a site that is up, so a timeout means a crash.
_CRASHES = ("kill", "clock", "disk:torn")
_CLIENT_PATIENCE = 4


class Commit(NodeSystem):
    """Two-phase, three-phase, four-phase and quorum commit, with termination (Skeen, 1982)."""

    workloads = ("atomic-commit",)
    options = {
        "protocol": Option("2pc", "The commit protocol.", tuple(TOPOLOGIES)),
        "topology": Option(
            "central", "Who talks to whom. 3pc has all four, 2pc two.", TOPOLOGIES["3pc"]
        ),
        "termination": Option(
            "central",
            "How 3pc and quorum go on after a failure. The others have one way.",
            tuple(_TERMINATIONS["3pc"]),
            vary=tuple(_TERMINATIONS["3pc"]),
        ),
        "backups": Option(1, "Backup coordinators of 4pc.", minimum=1),
        "weights": Option("", "Each node's votes, such as 3,1,1,1,0. Empty gives one each."),
        "commit-quorum": Option(0, "Votes needed to commit. 0 works it out."),
        "abort-quorum": Option(0, "Votes needed to abort. 0 works it out."),
        "timeout": Option(0.25, "Seconds after which a silent site has failed.", minimum=0.01),
    }
    op_timeout = 5.0
    reliable_network = True
    immutable_messages = True
    aimed_messages = (messages.Xact, messages.Yes, messages.Prepare, messages.Ack, messages.Commit)
    aimed_notes = ("decide", "takes-over")

    def __init__(
        self, site: type[Site] = Site, termination: type[Termination] | None = None
    ) -> None:
        self._site, self._termination = site, termination

    def promise(self, options: Options) -> Promise:
        if options["protocol"] == "3pc":
            return Promise(("nonblocking-atomic-commit",), _CRASHES)
        if options["protocol"] == "4pc":
            return Promise(("atomic-commit",), _CRASHES)
        return Promise(("atomic-commit",))

    def bugs(self) -> Mapping[str, Bug]:
        return planted(Commit)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        protocol, topology = options["protocol"], options["topology"]
        if topology not in TOPOLOGIES[protocol]:
            offered = " or ".join(TOPOLOGIES[protocol])
            raise UsageError(f"the topology of {protocol} is {offered}, not {topology}")
        fewest = 2 + (options["backups"] if protocol == "4pc" else 0)
        if len(nodes) < fewest:
            raise UsageError(f"{protocol} needs {fewest} nodes or more here, not {len(nodes)}")
        quorums_of(options, nodes)

    async def main(self, node: Node) -> None:
        offered = _TERMINATIONS[node.options["protocol"]]
        usual = offered.get(node.options["termination"], offered["central"])
        self._site(node, self._termination or usual).start()

    def client(self, node: Node) -> Client:
        return CommitClient(node)


class CommitClient(Client):
    def __init__(self, node: Node) -> None:
        self._node, self._patience = node, _CLIENT_PATIENCE * node.options["timeout"]

    async def setup(self) -> None:
        for site in self._node.nodes:
            await self._node.request(site, ReadOutcomes(), self._patience)

    async def invoke(self, f: str, value: Any) -> Any:
        if f == "outcomes":
            read = await self._node.request(value["site"], ReadOutcomes(), self._patience)
            if read.undecided:
                raise Failed(f"{value['site']} has not decided {list(read.undecided)}")
            return value | {"commit": sorted(read.committed), "abort": sorted(read.aborted)}
        txn = Txn(value["txn"], tuple(value["sites"]), tuple(value["no"]))
        if await self._node.request(txn.sites[0], Request(txn), self._patience) == "a":
            raise Failed("aborted")
        return value
