"""Who leads which group, as the nodes last told it. It gives a fault's stand-ins their meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from splitbrain.nemesis.fault import PEER, PEERS, PRIMARIES, PRIMARY, TRIGGER, Fault
from splitbrain.streams import stream


class Roles:
    def __init__(self) -> None:
        # Both have the group with the latest news last.
        self._primaries: dict[str, str] = {}
        self._members: dict[str, set[str]] = {}

    def learn(self, node: str, fields: Mapping[str, Any]) -> None:
        """Take in a `role` note."""
        group = str(fields.get("group"))
        self._members[group] = self._members.pop(group, set()) | {node}
        if fields.get("role") == "primary":
            self._primaries.pop(group, None)
            self._primaries[group] = node

    def primaries(self) -> list[str]:
        """The node that last claimed each group."""
        return sorted(set(self._primaries.values()))

    def resolve(self, fault: Fault, nodes: Sequence[str], trigger: str | None = None) -> Fault:
        """The fault with names in place of its stand-ins."""
        random = stream("primary", fault.start)
        # With no role known yet, any node stands in.
        primaries = self.primaries() or [random.choice(nodes)]
        primary = random.choice(primaries)
        centre = trigger or primary
        peers = self._peers(centre) or [node for node in nodes if node != centre] or [centre]
        meanings = {
            PRIMARIES: primaries,
            PRIMARY: [primary],
            TRIGGER: [centre],
            PEERS: peers,
            PEER: [random.choice(peers)],
        }
        named = [node for name in fault.nodes for node in meanings.get(name, [name])]
        return replace(fault, nodes=tuple(dict.fromkeys(named)))

    def _peers(self, node: str) -> list[str]:
        """The rest of the group that the node last came to lead, or else of one that it is in."""
        groups = [group for group, members in self._members.items() if node in members]
        groups += [group for group, primary in self._primaries.items() if primary == node]
        return sorted(self._members[groups[-1]] - {node}) if groups else []
