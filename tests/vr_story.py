"""A `vr` group to script by hand. Its cohorts are g1, g2 and so on, and g1 is first primary."""

import asyncio
from itertools import permutations

from support import simulate

from splitbrain import Effect
from splitbrain.options import resolve
from splitbrain.protocols.vr import messages as m
from splitbrain.protocols.vr.cohort import host_cohorts
from splitbrain.protocols.vr.records import COORDINATOR, NO_ACTION, Committed, CompletedCall
from splitbrain.protocols.vr.system import Vr

G, NODES = "data1", ("g4", "g5", "g1", "g2", "g3")


class Story:
    def __init__(self, bug=None, **options):
        self.parts = (Vr().bugs()[bug].system if bug else Vr()).parts
        self.options = resolve(Vr.options, {"groups": 1, "cohorts": 5, "timeout": 0.5} | options)
        self.cohorts, self.writes = {}, 0

    def tell(self, script):
        async def main(node):
            if cohort := host_cohorts(node, self.parts).get(G):
                self.cohorts[node.name] = cohort

        async def begin(cluster):
            self.cluster, self.client = cluster, cluster.client_node("c0")
            await asyncio.sleep(2)
            assert self.primaries() == ["g1"]
            await script()
            assert cluster.observer.crashes == []

        simulate(main, begin, NODES, self.options)

    def __getitem__(self, name):
        return self.cohorts[name]

    def primaries(self):
        return sorted(
            n for n, cohort in self.cohorts.items() if cohort.primary and cohort.node.alive
        )

    async def partition(self, *side, killed=(), wait=0.0):
        cut = {(a, b) for a, b in permutations(NODES, 2) if (a in side) != (b in side)}
        await self.cluster.impose(Effect(cut=frozenset(cut), killed=frozenset(killed)))
        await asyncio.sleep(wait)

    def cut_off_at(self, name, *moment):
        def watch(node, *now):
            if (node, now) == (name, moment):
                cut = {
                    link
                    for other in NODES
                    if other != name
                    for link in ((name, other), (other, name))
                }
                self.cluster.impose_now(Effect(cut=frozenset(cut)))
                self.cluster.watcher = None

        self.cluster.watcher = watch

    async def write(self, primary, value):
        self.writes += 1
        buffer, top = self[primary].primary.buffer, ((0, "test"), self.writes)
        buffer.add(CompletedCall(top, (1,), (), (("x", True, value),)))
        await buffer.force_to(buffer.add(Committed(top, (), top)))

    async def ask(self, cohort, message):
        try:
            return await self.client.request(cohort, message, 0.05)
        except TimeoutError:
            return None

    async def call(self, step=("w", "x", "new")):
        """Start a topaction with one step at g1, and return its prepare and commit messages."""
        top = (await self.ask("g4", m.StartAction(COORDINATOR))).top
        viewid = self["g1"].storage.cur_viewid
        returned = await self.ask("g1", m.Call(G, viewid, top, (1,), (), (step,)))
        return m.Prepare(G, top, (), ((G, returned.stamp),), NO_ACTION), m.Commit(
            G, top, (), NO_ACTION
        )
