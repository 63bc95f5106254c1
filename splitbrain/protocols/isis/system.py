"""`isis` as the harness sees it."""

import itertools
from collections.abc import Mapping
from typing import Any

from splitbrain import Bug, Client, Failed, Node, NodeSystem, Option, Options, Promise
from splitbrain.protocols.isis.bugs import planted
from splitbrain.protocols.isis.groups import homes
from splitbrain.protocols.isis.messages import Data, Perform
from splitbrain.protocols.isis.process import Parts, Process

_PATIENCE = 1.8


class IsisClient(Client):
    """It stands outside the groups, and asks one member or another to broadcast."""

    def __init__(self, node: Node) -> None:
        self._node = node

    async def setup(self) -> None:
        """Wait until every group is whole."""
        node = self._node
        for group in range(node.options["groups"]):
            for name in homes(group, node.nodes, node.options):
                if not (await node.request(name, Perform("ready", group, ""), _PATIENCE)).done:
                    raise Failed(f"{name} is not yet in group {group}")

    async def invoke(self, f: str, value: Any) -> Any:
        node, (group, name) = self._node, value
        if name is None:
            name = f"{f} {node.random.getrandbits(40):x}"
        members = homes(group, node.nodes, node.options)
        for member in node.random.sample(members, len(members)):
            outcome = await node.request(member, Perform(f, group, name), _PATIENCE)
            if outcome.done is None:
                raise ConnectionError(f"{member} was declared failed")
            if outcome.done:
                return [group, name]
        raise Failed(f"no site is in group {group}")


class Isis(NodeSystem):
    """Process groups with CBCAST, ABCAST and GBCAST (Birman and Joseph, 1987)."""

    workloads = ("broadcast",)
    options = {
        "group-size": Option(3, "Sites in each group.", vary=(3, 3, 4), minimum=1),
        "timeout": Option(
            0.6, "Seconds of silence after which a site has failed.", vary=(0.5, 0.8), minimum=0.3
        ),
    }
    has_primaries = True
    immutable_messages = True
    aimed_messages = (Data,)
    aimed_notes = ("site-view", "view", "send", "deliver", "takeover")

    def __init__(self, parts: Parts = Parts()) -> None:  # noqa: B008
        self.parts = parts

    def promise(self, options: Options) -> Promise:
        # Any site may be killed, but nothing outlives them all. A power cut at the end would
        # leave the checker no survivor to hold to account.
        return Promise(consistency=("virtual-synchrony",), power_cut=False)

    def bugs(self) -> Mapping[str, Bug]:
        return planted(Isis)

    async def main(self, node: Node) -> None:
        # A site that is declared failed comes back as a new one, with nothing of the old.
        for life in itertools.count():
            await Process(node, (node.name, node.incarnation, life), self.parts).live()

    def client(self, node: Node) -> Client:
        return IsisClient(node)
