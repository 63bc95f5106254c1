"""Each fault of a foreign program on real hosts, seen from inside it."""

import asyncio
import fcntl
import json
import os
import socket
import time
from dataclasses import replace

import pytest

from splitbrain import Effect, Fault, ForeignSystem, Nemesis, UsageError, as_user, run
from splitbrain.cluster.real.agent import disk
from splitbrain.harness import clusters
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.request import Request, draw
from splitbrain.harness.status import SILENT
from splitbrain.nemesis.catalog import NEMESES

PUPPET = """
import ctypes, json, socket, socketserver, threading, time
heard, udp = [], socket.socket(type=socket.SOCK_DGRAM)
udp.bind(("", 7071))
def listen():
    while True:
        heard.append((int(udp.recv(99)), time.monotonic()))
class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        if (to := json.loads(self.rfile.readline() or "0")):
            for number in range(40):
                udp.sendto(b"%d" % number, (to, 7071))
        libc, day = ctypes.CDLL(None), (ctypes.c_long * 2)()
        libc.gettimeofday(day, None)
        state = {"times": [time.time(), day[0] + day[1] / 1e6, libc.time(None)], "heard": heard}
        state |= {"monotonic": time.monotonic(), "status": open("/proc/self/status").read()}
        self.wfile.write(json.dumps(state).encode())
        heard.clear()
threading.Thread(target=listen).start()
socketserver.TCPServer.allow_reuse_address = True
socketserver.TCPServer(("", 7070), Handler).serve_forever()
"""
NODES = ("n1", "n2")


def is_real(test):
    return pytest.mark.docker(pytest.mark.long(test))


class Puppet(ForeignSystem):
    workloads = ("set",)
    node_count = 2
    port = 7070

    def configure(self, host, hosts, options):
        host.write("puppet.py", PUPPET)
        for name in ("a.wal", "b.db", "deep/c.wal"):
            host.write(f"data/{name}", bytes(100))

    def commands(self, host, hosts, options):
        return [[*as_user("nobody") * (host.name == "n1"), "python3", "puppet.py"]]

    def client(self, host, hosts, options):
        raise NotImplementedError


class Stage:
    def __init__(self, *nemeses):
        plan = [Fault(name, 0, 1, nodes=NODES) for name in nemeses]
        spec = draw(Request(system=f"{__name__}:Puppet", on="docker", plan=plan))
        self.cluster, _ = clusters.build(Experiment.of(spec), Recorder(()), SILENT, clusters.Site())

    async def ask(self, node, send_to=None):
        for _ in range(200):
            try:
                with socket.create_connection(self.cluster.hosts[node].endpoint(7070)) as line:
                    line.sendall(json.dumps(send_to).encode() + b"\n")
                    return json.loads(line.makefile().read())
            except ConnectionError:
                await asyncio.sleep(0.05)
        raise AssertionError(f"{node} does not answer")

    async def inflict(self, nemesis, kind, **args):
        effect = NEMESES[nemesis].effect(Fault(nemesis, 0, 1, kind, ("n1",), args), NODES)
        await self.cluster.impose(effect)
        return effect


@is_real
def test_a_clock_jumps_drifts_and_flickers_in_one_node_and_in_its_next_life():
    async def offsets(node):
        state = await stage.ask(node)
        boot = time.time() - time.monotonic()
        assert abs(state["monotonic"] - time.monotonic()) < 30
        return [each - state["monotonic"] - boot for each in state["times"]]

    async def script():
        jump = await stage.inflict("clock", "jump", seconds=-5000)
        assert await offsets("n1") == pytest.approx([-5000] * 3, abs=10)
        assert await offsets("n2") == pytest.approx([0] * 3, abs=10)
        await stage.cluster.impose(replace(jump, killed=frozenset(["n1"])))
        await stage.cluster.impose(jump)
        await stage.ask("n1")
        await asyncio.sleep(0.5)
        assert await offsets("n1") == pytest.approx([-5000] * 3, abs=10)
        await stage.inflict("clock", "drift", rate=100)
        await asyncio.sleep(0.5)
        assert all(40 < each < 3000 for each in await offsets("n1"))
        await stage.inflict("clock", "strobe", seconds=1000, period=0.05)
        readings = set()
        for _ in range(30):
            readings.add(round((await offsets("n1"))[0], -2))
            await asyncio.sleep(0.017)
        assert readings == {0, 1000}
        await stage.cluster.impose(Effect())
        assert await offsets("n1") == pytest.approx([0] * 3, abs=10)
        held = int((await stage.ask("n2"))["status"].split("CapEff:")[1].split()[0], 16)
        assert held and not held & (1 << 19 | 1 << 21), "the program gets no SYS_PTRACE"

    stage = Stage("clock")
    stage.cluster.run(script)


@is_real
def test_packets_are_late_overtaken_and_copied():
    async def deliveries(wait):
        sent = time.monotonic()
        await stage.ask("n1", stage.cluster.hosts["n2"].address)
        await asyncio.sleep(wait)
        heard = (await stage.ask("n2"))["heard"]
        return [number for number, _ in heard], [at - sent for _, at in heard]

    async def script():
        await stage.inflict("packet", "delay", seconds=0.5)
        order, delays = await deliveries(1.5)
        assert order == list(range(40)) and min(delays) >= 0.5
        await stage.inflict("packet", "reordering", seconds=0.3)
        order, _ = await deliveries(1.2)
        assert sorted(order) == list(range(40)) != order
        await stage.inflict("packet", "duplication", rate=0.7, seconds=0.01)
        assert len((await deliveries(1))[0]) > 40
        await stage.cluster.impose(Effect())
        assert (await deliveries(1))[0] == list(range(40))

    stage = Stage("packet")
    stage.cluster.run(script)


@is_real
def test_a_flip_hits_a_file_of_its_pattern_and_says_where():
    async def script():
        host = stage.cluster.hosts["n1"]
        harm = await stage.cluster.damage("n1", "flip", 0.75, "*.wal")
        assert harm == {"file": "data/deep/c.wal", "offset": 50}
        assert host.run("od", "-An", "-tu1", "-j50", "-N1", harm["file"]).strip() == "1"
        assert await stage.cluster.damage("n1", "flip", 0.5, "*.absent") is None

    stage = Stage()
    stage.cluster.run(script)


def test_a_simulated_flip_is_aimed_and_recorded_too():
    def flip(files):
        fault = Fault("disk", 1, 0.2, "flip", ("n1",), {"files": files})
        return run("vr", seed=1, time_limit=2, plan=[fault])

    [start] = [op for op in flip("coord*").history if op.f == "start-disk"]
    assert start.value["harm"]["n1"]["file"].startswith("coord") and not flip("absent").faults


def test_only_the_runs_own_file_system_is_ever_shut_down(tmp_path, monkeypatch):
    def ioctl(descriptor, request, argument):
        calls.append(request)
        return disk._LOOP_INFO.pack(backing.st_dev, backing.st_ino, 0)

    def fstat(descriptor):
        return devices[descriptor]

    calls = []
    for name in ("ours", "theirs"):
        (tmp_path / name).touch()
    backing, block = (tmp_path / "ours").stat(), 0o060600
    device = type("Device", (), {"st_mode": block, "st_rdev": 7, "st_dev": 1})
    devices = {
        "loop": device,
        "file": type("File", (device,), {"st_mode": 0o100600}),
        "on the loop": type("Directory", (), {"st_dev": 7}),
        "on the machine": type("Directory", (), {"st_dev": 1}),
    }
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "ioctl", ioctl)
        patch.setattr(os, "fstat", fstat)
        for directory, loop, file in (
            ("on the machine", "loop", "ours"),
            ("on the loop", "file", "ours"),
            ("on the loop", "loop", "theirs"),
        ):
            with pytest.raises(OSError, match="refused"):
                disk.shut_down(directory, loop, tmp_path / file)
        assert disk._EXT4_IOC_SHUTDOWN not in calls
        disk.shut_down("on the loop", "loop", tmp_path / "ours")
    assert calls[-1] == disk._EXT4_IOC_SHUTDOWN


def test_on_a_users_machine_a_data_path_cannot_lead_out_of_the_run(tmp_path, monkeypatch):
    from splitbrain.cluster.real.agent import data

    (home := tmp_path / "run").mkdir()
    (home / "link").symlink_to(tmp_path)
    monkeypatch.chdir(home)
    monkeypatch.setattr(data, "HOME", str(home))
    for path in ("../beside", str(tmp_path), "link", "."):
        with pytest.raises(OSError, match="data path"):
            data.Data().declare([path], None, False)


class Marks(Nemesis):
    name = "marks"
    heals = 0

    def draw(self, random, scope, kind):
        return {"nodes": ("n1",)}

    def act(self, fault, hosts, options):
        hosts["n1"].run("sh", "-c", "echo acted >> node.log; exit $0", str(len(fault.nodes) - 1))

    def heal(self, fault, hosts, options):
        Marks.heals += 1
        hosts["n1"].run("sh", "-c", "[ $0 -gt 1 ] && echo healed >> node.log", str(Marks.heals))


@is_real
@pytest.mark.parametrize("fails", [False, True])
def test_a_nemesis_that_acts_is_recorded_and_healed_even_if_it_fails(tmp_path, monkeypatch, fails):
    from adapters import Set

    monkeypatch.setattr(Set, "nemeses", (Marks(),))
    monkeypatch.setattr(Marks, "heals", 0)
    plan = [Fault("marks", 0.2, 0.3, nodes=NODES[: 1 + fails])]
    monkeypatch.setattr(
        Set,
        "client",
        lambda self, host, hosts, options, make=Set.client: make(self, hosts["n1"], hosts, options),
    )
    result = run(Set, on="docker", nodes=2, plan=plan, time_limit=2, seed=1, store=tmp_path)
    assert (result.dir / "logs" / "n1.log").read_text().split() == ["acted", "healed"]
    assert (result.valid, result.faults) == (("unknown", {}) if fails else (True, {"marks": 1}))
    assert ("exit $0" in str(result.summary()["warnings"])) is fails


def test_the_simulator_refuses_a_nemesis_that_acts():
    with pytest.raises(UsageError, match="runs commands"):
        run("vr", nemesis=f"{__name__}:Marks")
