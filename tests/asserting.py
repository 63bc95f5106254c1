"""Small systems with assertions. Nodes import this file, so it stays plain."""

import asyncio

from splitbrain import Client, NodeSystem, Promise, message


@message
class Add:
    element: object


class Adder(Client):
    def __init__(self, node):
        self.node = node

    async def invoke(self, f, value):
        asked = Add(value if f == "add" else None)
        answer = await self.node.request(self.node.nodes[0], asked, 0.3)
        return value if f == "add" else answer


class Sound(NodeSystem):
    """A set on the first node. The others only assert."""

    workloads = ("set",)
    node_count = 3

    def promise(self, options):
        return Promise(faults=("pause",), recovery_time=3)

    def opinion(self, node):
        return [1, {"nan": float("nan")}]

    async def main(self, node):
        elements = set()

        def add(sender, asked):
            elements.update([] if asked.element is None else [asked.element])
            node.sometimes(len(elements) > 1, "the set grows")
            node.sometimes(len(elements) < 0, "the set has less than nothing")
            node.always(self.is_fine(elements), "the set is small", size=len(elements))
            if asked.element == "never sent":
                elements.clear()
            return sorted(elements)

        node.on(Add, add)
        opinion = self.opinion(node)
        node.agree("one opinion", ("topic", 1), opinion)
        opinion.append("changed afterwards")
        await asyncio.sleep(0.1)
        node.agree("one opinion", ("topic", 1), self.opinion(node))

    def is_fine(self, elements):
        return True

    def client(self, node):
        return Adder(node)


class Broken(Sound):
    def opinion(self, node):
        return [node.name == "n2"]

    def is_fine(self, elements):
        return len(elements) < 3


class Boastful(Sound):
    """It cannot do without its first node."""

    def promise(self, options):
        return Promise(faults=("pause",), recovery_time=3, spare_nodes=1)


class Stutters(Sound):
    """It goes wrong only if its second node is paused for long, and early."""

    async def main(self, node):
        await super().main(node)
        while node.name == "n2" and (before := node.monotonic()) < 0.6:
            await asyncio.sleep(0.01)
            node.always(node.monotonic() - before < 0.55, "it never stands still for long")
