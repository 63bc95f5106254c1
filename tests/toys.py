"""Small systems that misbehave in one way each. Nodes import this file, so it stays plain."""

import asyncio
import os
import time

from splitbrain import (
    Client,
    Effect,
    Failed,
    ForeignSystem,
    Journal,
    Nemesis,
    NodeSystem,
    Promise,
    message,
)


@message
class Ask:
    what: str
    argument: object = None


class Puppet(NodeSystem):
    """Does what a test asks of it."""

    workloads = ("list-append",)

    async def main(self, node):
        heard = []

        async def obey(sender, ask):
            if ask.what == "write":
                node.disk.append("file", ask.argument)
            elif ask.what == "sync":
                await node.disk.sync()
            elif ask.what == "tell":
                node.send(ask.argument[0], Ask("hear", (node.name, ask.argument[1])))
            elif ask.what == "hear":
                heard.append(ask.argument)
            elif ask.what == "raise":
                raise ValueError("asked to")
            state = {"pid": os.getpid(), "life": node.incarnation, "heard": heard}
            return state | {"time": node.time(), "file": node.disk.read("file")}

        node.on(Ask, obey)

    def client(self, node):
        return OneNodeClient(node)


class OneNodeClient(Client):
    def __init__(self, node):
        self.node = node

    async def invoke(self, f, value):
        return await self.node.request(self.node.nodes[0], Ask("txn", value), 0.5)


class Single(NodeSystem):
    """A correct store on one node."""

    workloads = ("list-append",)
    node_count = 1

    def promise(self, options):
        return Promise(faults=("kill", "pause"), recovery_time=5)

    async def main(self, node):
        journal, lists = Journal(node.disk, "log"), {}
        for steps in journal.recover():
            self.apply(lists, steps)

        async def transact(sender, ask):
            journal.append(ask.argument)
            done = self.apply(lists, ask.argument)
            await self.before_reply(node)
            return done

        node.on(Ask, transact)

    def apply(self, lists, steps):
        done = []
        for f, key, value in steps:
            if f == "append":
                lists[key] = [*lists.get(key, []), value]
            done.append([f, key, lists.get(key) if f == "r" else value])
        return done

    async def before_reply(self, node):
        await node.disk.sync()

    def client(self, node):
        return OneNodeClient(node)


class LateClient(OneNodeClient):
    has_waited = False

    async def invoke(self, f, value):
        if not self.has_waited:
            self.has_waited = True
            await asyncio.sleep(0.5)
        return await super().invoke(f, value)


class SlowAtFirst(Single):
    """On a real cluster, a fault aimed from time 0 takes a moment to begin watching."""

    def client(self, node):
        return LateClient(node)


class NeverSyncs(Single):
    async def before_reply(self, node):
        pass


class Raises(Single):
    async def before_reply(self, node):
        if node.monotonic() > 1 and node.incarnation == 0:
            raise KeyError("<b>boom</b>")
        await node.disk.sync()


class StaysDown(Single):
    async def main(self, node):
        if node.incarnation == 0:
            await super().main(node)


class Spins(Single):
    async def before_reply(self, node):
        while True:
            await asyncio.sleep(0)


class Blocks(Single):
    async def before_reply(self, node):
        while True:
            pass


class ReadsTheRealClock(Single):
    async def before_reply(self, node):
        await asyncio.sleep(time.time_ns() % 99_991 / 1e7)
        await node.disk.sync()


class RefusingClient(Client):
    async def invoke(self, f, value):
        raise Failed("no")


class Refuses(Single):
    def client(self, node):
        return RefusingClient()


class DeafClient(OneNodeClient):
    """One operation in ten never returns, and ignores being cancelled."""

    async def invoke(self, f, value):
        while self.node.random.random() < 0.1:
            while True:
                try:
                    await asyncio.Event().wait()
                except asyncio.CancelledError:
                    continue
        return await super().invoke(f, value)


class NeverReturns(Single):
    def client(self, node):
        return DeafClient(node)


class Sleeps(Single):
    async def before_reply(self, node):
        time.sleep(3600)


class Exits(Single):
    async def before_reply(self, node):
        os._exit(3)


class ExitsWell(Single):
    async def before_reply(self, node):
        os._exit(0)


MARKUP = "</script></svg><img src=x onerror=console.error(1)>\x1b[2J"


class Shouts(NeverSyncs):
    async def main(self, node):
        node.log(MARKUP)
        node.note("role", role="primary", group=MARKUP, view=MARKUP)
        await super().main(node)


class Floods(Single):
    async def before_reply(self, node):
        for _ in range(500):
            node.log("x" * 10_000)
        await node.disk.sync()


class Garbles(Single):
    def apply(self, lists, steps):
        return "garbage"


class Mute(Nemesis):
    """A nemesis of a user's own: nobody hears the node."""

    name = "mute"

    def draw(self, random, scope, kind):
        return {"nodes": (random.choice(scope.nodes),)}

    def effect(self, fault, nodes):
        return Effect(cut=frozenset((fault.nodes[0], other) for other in nodes))


class NeverComesUp(ForeignSystem):
    workloads = ("set",)
    node_count = 2
    port = 9

    def commands(self, host, hosts, options):
        return [["sh", "-c", "echo no licence file; exit 3"]]

    def client(self, host, hosts, options):
        return RefusingClient()
