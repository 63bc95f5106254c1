"""`vr` as the harness sees it."""

from collections.abc import Mapping, Sequence

from splitbrain import Bug, Client, Node, NodeSystem, Option, Options, Promise, UsageError
from splitbrain.protocols.vr import messages
from splitbrain.protocols.vr.bugs import planted
from splitbrain.protocols.vr.client import VrClient
from splitbrain.protocols.vr.cohort import Parts, host_cohorts


class Vr(NodeSystem):
    """Viewstamped Replication with two-phase commit across groups (Oki, 1988)."""

    workloads = ("list-append", "nested", "rw-register", "bank", "register", "set", "long-fork")
    options = {
        "groups": Option(2, "Data groups, beside the coordinator's.", vary=(2, 2, 3), minimum=1),
        "cohorts": Option(3, "Cohorts in each group.", minimum=1),
        "storage": Option("durable", "Whether events reach the disk.", ("durable", "volatile")),
        "reads": Option("locked", "Whether a primary may read on a lease.", ("locked", "lease")),
        "client": Option(
            "direct",
            "Who makes the handler calls: the client, or the coordinator's primary.",
            ("direct", "replicated"),
            vary=("direct", "direct", "replicated"),
        ),
        "timeout": Option(
            0.3, "Seconds of silence before a view change.", vary=(0.15, 0.2, 0.3), minimum=0.01
        ),
        "linger": Option(
            5, "Timeouts that a primary outstays its backups.", vary=(5, 15, 30), minimum=1
        ),
        "checkpoint": Option(200, "Events between checkpoints.", vary=(8, 50, 400), minimum=1),
    }
    op_timeout = 3.0
    has_primaries = True
    immutable_messages = True
    aimed_messages = (
        messages.Ack,
        messages.Invite,
        messages.Accept,
        messages.Appoint,
        messages.Returned,
        messages.Prepare,
        messages.Prepared,
        messages.Commit,
        messages.CommitDone,
        messages.ActionCommitted,
        messages.Outcome,
    )
    aimed_notes = (
        "new-view",
        "committing",
        "state-transfer",
        "resolved-by-query",
        "prepared-across-views",
    )

    def __init__(self, parts: Parts = Parts()) -> None:  # noqa: B008
        self.parts = parts

    def promise(self, options: Options) -> Promise:
        # A cohort that has lost its state counts as down until it rejoins, which a partition can
        # put off for ever. So the limit is on the whole run, not on one moment.
        minority = (options["cohorts"] - 1) // 2
        killed = minority if options["storage"] == "volatile" else None
        # Two deaf cohorts that hear each other outbid each other, and so keep ending views.
        spare = min(1, minority)
        # A deaf primary takes some timeouts to fall silent, and its clients some more to leave it.
        recovery = max(20.0, (options["linger"] + 20) * options["timeout"])
        return Promise(
            faults=(*Promise.faults, "client-packet"),
            killed_nodes=killed,
            damaged_disks=minority,
            recovery_time=recovery,
            spare_nodes=spare,
        )

    def bugs(self) -> Mapping[str, Bug]:
        return planted(Vr)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if options["cohorts"] > len(nodes):
            raise UsageError(f"{options['cohorts']} cohorts need as many nodes, not {len(nodes)}")

    async def main(self, node: Node) -> None:
        host_cohorts(node, self.parts)

    def client(self, node: Node) -> Client:
        return VrClient(node, self.parts.action)
