"""Each fault, seen from inside the nodes. The same scripts run on every cluster."""

import asyncio
import time
from pathlib import Path

import pytest
import toys
from support import Observer
from toys import Ask

import splitbrain
from splitbrain import Fault
from splitbrain.cluster.sim.cluster import Physics, SimCluster
from splitbrain.nemesis.catalog import NEMESES

NODES = ("n1", "n2", "n3")


def real_cluster(fleet):
    from splitbrain.cluster.real.cluster import RealCluster
    from splitbrain.cluster.real.node_deployment import NodeDeployment

    code = {"splitbrain": Path(splitbrain.__file__).parent, "toys.py": Path(toys.__file__)}
    launcher = ["splitbrain.systems.launch", "toys:Puppet", ""]
    return RealCluster(NODES, fleet, NodeDeployment(launcher, code, {}, 0, Observer()))


@pytest.fixture(params=["sim", pytest.param("docker", marks=pytest.mark.docker)])
def stage(request):
    if request.param == "sim":
        return Stage(
            SimCluster(NODES, toys.Puppet().main, {}, Observer(), seed=0, physics=Physics())
        )
    from splitbrain.cluster.real.docker import DockerFleet

    return Stage(real_cluster(DockerFleet()))


class Stage:
    def __init__(self, cluster):
        self.cluster = cluster
        self.real = not isinstance(cluster, SimCluster)

    def play(self, script):
        async def run():
            self.client = self.cluster.client_node("c0")
            await script()

        self.cluster.run(run)

    async def ask(self, node, what="state", argument=None, timeout=10):
        request = node, Ask(what, argument), timeout
        if self.real:
            return await self.client.call(0, "request", *request)
        return await self.client.request(*request)

    async def until(self, node, holds=lambda state: True):
        for _ in range(100):
            try:
                if holds(state := await self.ask(node, timeout=0.2)):
                    return state
                await asyncio.sleep(0.1)
            except TimeoutError:
                continue
        raise AssertionError(f"{node} never got there")

    async def is_silent(self, node):
        try:
            await self.ask(node, timeout=0.7)
        except TimeoutError:
            return True
        return False

    async def inflict(self, nemesis, kind, nodes, phase=0, **args):
        effect = NEMESES[nemesis].effect(Fault(nemesis, 0, 1, kind, nodes, args), NODES)
        effect = effect[phase] if isinstance(effect, list) else effect
        await self.cluster.impose(effect)
        for node, how in effect.damaged.items():
            assert await self.cluster.damage(node, how, 0.5)
        await asyncio.sleep(0.3)

    async def heal(self):
        await self.cluster.impose(splitbrain.Effect())
        await asyncio.sleep(0.3)

    async def carried(self, label):
        """The links that carry a message now."""
        links = [(a, b) for a in NODES for b in NODES if a != b]
        for sender, receiver in links:
            await self.ask(sender, "tell", (receiver, label))
        await asyncio.sleep(1.2)
        heard = {node: (await self.ask(node))["heard"] for node in NODES}
        return {(a, b) for a, b in links if (a, label) in heard[b]}


def test_kill_ends_the_process_and_loses_its_unsynced_writes(stage):
    async def script():
        await stage.ask("n1", "write", b"synced ")
        await stage.ask("n1", "sync")
        before = await stage.ask("n1", "write", b"unsynced")
        assert before["file"] == b"synced unsynced"
        await stage.inflict("kill", "one", ("n1",))
        assert await stage.is_silent("n1") and not await stage.is_silent("n2")
        if stage.real:
            listing = stage.cluster.hosts["n1"].run("ls", "/proc").split()
            assert str(before["pid"]) not in listing
        await stage.heal()
        after = await stage.until("n1")
        assert (after["life"], after["file"]) == (1, b"synced ")

    stage.play(script)


def test_a_cut_link_carries_nothing_while_the_others_do(stage):
    async def script():
        everything = await stage.carried("whole")
        assert len(everything) == 6
        await stage.inflict("partition", "one", ("n1",))
        assert await stage.carried("cut") == {("n2", "n3"), ("n3", "n2")}
        await stage.heal()
        await asyncio.sleep(2)
        assert await stage.carried("healed") == everything
        await stage.inflict("partition", "one-way", ("n1",))
        assert everything - await stage.carried("one way") == {("n1", "n2"), ("n1", "n3")}

    stage.play(script)


def test_a_skewed_clock_is_the_nodes_alone(stage):
    async def offset(node):
        return (await stage.ask(node))["time"] - (await stage.ask("n3"))["time"]

    async def script():
        host_offset = time.time() - time.monotonic()
        await stage.inflict("clock", "jump", ("n1",), seconds=-500)
        assert await offset("n1") == pytest.approx(-500, abs=2)
        assert await offset("n2") == pytest.approx(0, abs=2)
        assert time.time() - time.monotonic() == pytest.approx(host_offset, abs=2)
        await stage.inflict("clock", "drift", ("n1",), rate=50)
        early = await offset("n1")
        await asyncio.sleep(0.5)
        assert await offset("n1") > early + 20
        await stage.inflict("clock", "strobe", ("n1",), seconds=100, period=0.05)
        readings = set()
        for _ in range(30):
            readings.add(round(await offset("n1"), -2))
            await asyncio.sleep(0.017)
        assert readings == {0, 100}
        await stage.heal()
        assert await offset("n1") == pytest.approx(0, abs=2)

    stage.play(script)


def test_a_paused_node_is_silent_and_forgets_nothing(stage):
    async def script():
        await stage.ask("n1", "write", b"unsynced")
        await stage.inflict("pause", "one", ("n1",))
        await stage.ask("n2", "tell", ("n1", "meanwhile"))
        assert await stage.is_silent("n1")
        await stage.heal()
        after = await stage.until("n1", lambda state: state["heard"])
        assert (after["life"], after["file"]) == (0, b"unsynced")

    stage.play(script)


def test_packets_are_lost_copied_overtaken_and_late(stage):
    async def deliveries(kind, wait, **args):
        await stage.inflict("packet", kind, ("n1",), **args)
        for number in range(30):
            await stage.ask("n1", "tell", ("n2", (kind, number)))
        await asyncio.sleep(wait)
        return [n for _, (label, n) in (await stage.ask("n2"))["heard"] if label == kind]

    async def script():
        assert 0 < len(await deliveries("loss", 0.5, rate=0.5)) < 30
        assert len(await deliveries("duplication", 0.8, rate=0.7, seconds=0.01)) > 30
        order = await deliveries("reordering", 1.5, seconds=0.7)
        assert sorted(order) == list(range(30)) != order
        assert await deliveries("delay", 0.2, seconds=60) == []

    stage.play(script)


def test_a_message_is_sent_again_much_later(stage):
    async def script():
        await stage.inflict("packet", "duplication", ("n1",), again=1.5)
        await stage.ask("n1", "tell", ("n2", "hello"))
        assert len((await stage.until("n2", lambda state: state["heard"]))["heard"]) == 1
        await stage.heal()
        await stage.until("n2", lambda state: len(state["heard"]) == 2)

    stage.play(script)


def test_clients_links_suffer_both_ways_and_no_other_link_does(stage):
    async def script():
        clock = asyncio.get_running_loop().time
        await stage.inflict("client-packet", "delay", ("n1",), seconds=0.4)
        began = clock()
        await stage.ask("n1")
        assert clock() - began >= 0.8
        await stage.inflict("client-packet", "duplication", ("n1",), again=0.05)
        await stage.ask("n1", "tell", ("n2", "hello"))
        await asyncio.sleep(0.5)
        # The request came twice, and each message to n2 once.
        assert len((await stage.ask("n2"))["heard"]) == 2
        await stage.inflict("client-packet", "loss", ("n1",), rate=1)
        assert await stage.is_silent("n1") and not await stage.is_silent("n2")

    stage.play(script)


def test_disks_are_slow_torn_flipped_and_lost(stage):
    async def script():
        clock = asyncio.get_running_loop().time
        await stage.inflict("disk", "slow", ("n1",), seconds=0.5)
        await stage.ask("n1", "write", b"\0" * 8)
        began = clock()
        await stage.ask("n1", "sync")
        assert clock() - began >= 0.5

        await stage.inflict("disk", "flip", ("n1",))
        await stage.heal()
        flipped = (await stage.until("n1"))["file"]
        assert len(flipped) == 8 and int.from_bytes(flipped).bit_count() == 1

        await stage.inflict("disk", "lose", ("n1",))
        await stage.heal()
        assert (await stage.until("n1"))["file"] == b""

        await stage.inflict("disk", "torn", ("n1",))
        await stage.ask("n1", "write", b"x" * 1000)
        with pytest.raises(TimeoutError):
            await stage.ask("n1", "sync", timeout=0.7)
        await stage.heal()
        assert 0 < len((await stage.until("n1"))["file"]) < 1000

    stage.play(script)
