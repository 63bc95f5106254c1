"""The harness under faults of its own: a clear message, and a true verdict or none."""

import asyncio
import json
import os
import resource
import subprocess
import time
from pathlib import Path
from random import Random

import pytest
import toys
from support import COMMAND, TOYS

from splitbrain import ClusterError, check
from splitbrain.cluster import codec
from splitbrain.cluster.real.transport import Wire
from splitbrain.store import files


@pytest.mark.parametrize("awaited", ["test.json", "history.jsonl", "notes.jsonl", "results.json"])
def test_after_kill_9_whatever_was_stored_opens_and_checks(tmp_path, awaited):
    command = [*COMMAND, "run", "--seed", "1", "--time-limit", "10", "--store", tmp_path]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    path = tmp_path / "latest" / awaited
    while process.poll() is None and not (path.exists() and path.stat().st_size):
        time.sleep(0.002)
    process.kill()
    process.wait()
    for whole in path.parent.glob("*.json"):
        assert json.loads(whole.read_text())["format"] == 1
    finished = (path.parent / "history.jsonl").read_text().count("recovery-over") == 2
    assert check(path.parent).valid == (True if finished else "unknown")


def test_a_history_cut_anywhere_is_never_valid_and_never_accused(cli):
    cli("run", "--seed", 2, "--time-limit", 2)
    path = Path("store/latest/history.jsonl")
    whole = path.read_bytes()
    for length in Random(0).sample(range(len(whole) - 2), 40):
        path.write_bytes(whole[:length])
        assert check("store/latest").valid == "unknown", length


def test_a_run_that_ends_at_its_first_write_leaves_no_test_without_a_history(cli, monkeypatch):
    def write_and_end(path, data, write=files.write):
        write(path, data)
        raise ClusterError("the end")

    with monkeypatch.context() as patch:
        patch.setattr(files, "write", write_and_end)
        assert cli("run").code == 255
    assert cli("report", "store").code == 0


def with_room_for(size, *arguments):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    command = [COMMAND[0], "-B", *COMMAND[1:], *arguments, "--seed", "1", "--json"]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(
        command, preexec_fn=limit_files, env=environment, capture_output=True, text=True
    )


def test_a_full_disk_ends_a_suite_in_a_message_and_it_resumes(cli):
    Path("s.toml").write_text(f"[[test]]\nsystem = '{TOYS}:Single'\ntime-limit = 1\nseeds = 20")
    done = with_room_for(2000, "suite", "s.toml", "--jobs", "1")
    assert done.returncode == 255 and "cannot be written" in done.stderr and not done.stdout
    assert "Traceback" not in done.stderr
    [cell] = cli("suite", "s.toml", "--jobs", 1, "--resume", "--json").records[0]["cells"]
    assert cell["counts"] == {"valid": 20}


def test_a_full_disk_ends_in_a_message_and_no_verdict(tmp_path):
    done = with_room_for(30_000, "run", "--store", tmp_path)
    assert done.returncode == 255 and "cannot be written" in done.stderr and not done.stdout
    assert "Traceback" not in done.stderr and not (tmp_path / "latest" / "results.json").exists()


def test_a_flooded_log_keeps_its_end(cli):
    assert cli("run", f"{TOYS}:Floods", "--time-limit", 3, "--nemesis", "none").code == 0
    assert Path("store/latest/logs/n1.log").stat().st_size < 9 << 20
    assert Path("store/latest/report.html").stat().st_size < 1 << 20


def test_a_node_that_answers_garbage_is_not_valid(cli):
    done = cli("run", f"{TOYS}:Garbles", "--time-limit", 1, "--nemesis", "none")
    assert done.code == 2 and "premise" in done.out


@pytest.mark.parametrize(
    "garbage", [b"\xff\x00\n", b'["wrong token","n9"]\n[0,"x"]\n', b"x" * 10_000], ids=range(3)
)
def test_garbage_on_a_socket_costs_only_that_connection(garbage):
    async def scene():
        heard, places = asyncio.Queue(), {"n1": ("127.0.0.1", 0)}
        wire = Wire("n1", places, "token", lambda _, frame, line: heard.put_nowait(frame), print)
        server = await wire.listen()
        address = server.sockets[0].getsockname()
        reader, writer = await asyncio.open_connection(*address)
        writer.write(garbage)
        await asyncio.gather(reader.read(), return_exceptions=True)
        _, writer = await asyncio.open_connection(*address)
        writer.write(codec.encode(["token", "c0"]) + b'\n[0,"hello"]\n')
        return (await heard.get())[1]

    assert asyncio.run(scene()) == "hello"


def test_a_file_that_exits_when_it_is_imported_is_named(cli):
    Path("script.py").write_text("raise SystemExit(0)")
    done = cli("run", "script.py:Mine")
    assert done.code == 254 and "script.py cannot be imported: SystemExit" in done.err


def test_an_adapter_with_no_port_is_refused_before_anything_starts(cli, monkeypatch):
    monkeypatch.delattr(toys.NeverComesUp, "port")
    done = cli("run", f"{TOYS}:NeverComesUp", "--on", "docker")
    assert done.code == 254 and "`port`" in done.err and not Path("store").exists()


UNRULY = """
import asyncio, os, shutil, sys
from splitbrain import Client, NodeSystem, Promise

class Echo(Client):
    def __init__(self, node):
        self.node = node
        node.on(int, lambda sender, number: 1 / number)

    async def invoke(self, f, value):
        return await self.node.request("n1", f, 0.5)

class Unruly(NodeSystem):
    workloads = ("list-append",)
    node_count = 1

    def promise(self, options):
        return Promise(faults=(), recovery_time=2)

    async def main(self, node):
        node.on(str, lambda sender, f: self.misbehave(node, sender))

    def client(self, node):
        return Echo(node)

class Spins(Unruly):
    def misbehave(self, node, sender):
        while True:
            pass

class Exits(Unruly):
    def misbehave(self, node, sender):
        sys.exit(0)

class BreaksItsClient(Unruly):
    def misbehave(self, node, sender):
        node.send(sender, 0)

class LosesItsDisk(Unruly):
    def misbehave(self, node, sender):
        shutil.rmtree("data", ignore_errors=True)
        node.disk.append("file", b"x")
        node.disk.when_synced(int)

class HasAFaultyHarness(Unruly):
    def misbehave(self, node, sender):
        node.outer.call_soon(divmod, 1, 0)

class FailsInItsOwnReader(Unruly):
    def misbehave(self, node, sender):
        readable, writable = os.pipe()
        open(writable, "wb").close()
        asyncio.get_running_loop().add_reader(readable, divmod, 1, 0)
"""


def run_unruly(home, name, on):
    (home / "unruly.py").write_text(UNRULY)
    command = [*COMMAND, "run", f"unruly.py:{name}", "--on", on, "--time-limit", "2", "--json"]
    return subprocess.run(command, cwd=home, capture_output=True, text=True, timeout=300)


IN_DOCKER = pytest.param("docker", marks=[pytest.mark.docker, pytest.mark.long])


@pytest.mark.docker
@pytest.mark.long
def test_a_real_node_that_spins_makes_no_progress(tmp_path):
    done = run_unruly(tmp_path, "Spins", "docker")
    assert done.returncode == 1 and json.loads(done.stdout)["anomaly_types"] == ["no-progress"]


@pytest.mark.parametrize("on", ["sim", IN_DOCKER])
def test_a_node_that_exits_with_success_has_crashed(tmp_path, on):
    assert "node-crash" in json.loads(run_unruly(tmp_path, "Exits", on).stdout)["anomaly_types"]


@pytest.mark.docker
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "cause"),
    [("LosesItsDisk", "FileNotFoundError"), ("HasAFaultyHarness", "ZeroDivisionError")],
)
def test_a_failure_of_the_host_or_the_harness_accuses_no_program(tmp_path, name, cause):
    done = run_unruly(tmp_path, name, "docker")
    assert done.returncode == 255 and f"no fault of its program: {cause}" in done.stderr, done
    assert check(tmp_path / "store" / "latest").valid == "unknown"


@pytest.mark.docker
@pytest.mark.long
def test_an_exception_in_a_programs_own_reader_is_its_crash(tmp_path):
    done = run_unruly(tmp_path, "FailsInItsOwnReader", "docker")
    assert "node-crash" in json.loads(done.stdout)["anomaly_types"]


@pytest.mark.parametrize("on", ["sim", IN_DOCKER])
def test_an_exception_in_a_clients_handler_is_shown_and_gives_no_verdict(tmp_path, on):
    done = run_unruly(tmp_path, "BreaksItsClient", on)
    [doubt] = [each for each in json.loads(done.stdout)["doubts"] if "ZeroDivisionError" in each]
    assert done.returncode == 2 and "unruly.py" in doubt and "Traceback" not in done.stderr
