"""Users' adapters, programs and machines, as they come."""

import asyncio
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import COMMAND, ROOT, TOYS

import splitbrain
from splitbrain import ClusterError, Fault, Trigger
from splitbrain.cluster.real import docker_daemon, image
from splitbrain.harness.registry import find_system

pytestmark = [pytest.mark.docker, pytest.mark.long]

ADAPTERS = ROOT / "tests" / "adapters.py"
KILL = Fault("kill", 0.5, 1, nodes=("n1",))
# A network namespace with nothing but loopback, as Docker Desktop's containers see the controller.
NO_ROUTE = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up; exec "$@"', "sh"]


def run(name, **how):
    return splitbrain.run(name, **{"on": "docker", "seed": 1, "time_limit": 2, "plan": [], **how})


def without_a_route(home, system, *flags):
    # Building needs the network.
    image.ensure_image(docker_daemon.connect(), getattr(find_system(system), "packages", ()), print)
    command = [
        *NO_ROUTE,
        *COMMAND,
        "run",
        system,
        "--on",
        "docker",
        "--seed",
        "1",
        "--json",
        *flags,
    ]
    return subprocess.run(command, cwd=home, capture_output=True, text=True)


@pytest.mark.parametrize(
    "system",
    ["vr", "etcd", "examples/wrapped.py:ListServer", "examples/replicated_store.py:MendedStore"],
)
def test_a_run_needs_no_route_to_its_containers(tmp_path, system):
    system = system.replace("examples", f"{ROOT}/examples")
    (tmp_path / "plan").write_text('[{"nemesis":"kill","start":1,"duration":0.5,"nodes":["n1"]}]')
    done = without_a_route(tmp_path, system, "--plan", "plan", "--time-limit", "3")
    assert done.returncode == 0 and json.loads(done.stdout)["ops"]["ok"] > 10, done


def test_through_the_relay_a_dead_node_refuses_and_the_history_says_when(tmp_path):
    (tmp_path / "plan").write_text('[{"nemesis":"kill","start":1,"duration":2,"nodes":["n1"]}]')
    done = without_a_route(tmp_path, f"{ADAPTERS}:Set", "--plan", "plan", "--time-limit", "4")
    assert done.returncode == 0, done
    ops = list(splitbrain.read_history(tmp_path / "store" / "latest" / "history.jsonl"))
    dead, alive, *_closing = (op.index for op in ops if op.f in ("start-kill", "stop-kill"))
    began, outcomes = set(), []
    for op in ops[dead + 1 : alive]:
        if op.type == "invoke":
            began.add(op.process)
        elif op.process in began:
            outcomes.append((op.type, op.node))
    assert {kind for kind, _ in outcomes} >= {"fail"} and ("ok", "n1") not in outcomes[:-2]
    assert outcomes.count(("fail", "n1")) > 0.8 * len(outcomes)


def test_a_nodes_own_address_is_never_dialled_without_a_route(tmp_path):
    done = without_a_route(tmp_path, f"{ADAPTERS}:RemembersTheAddress", "--nemesis", "none")
    assert done.returncode == 255 and "host.endpoint(port)" in done.stderr, done


@pytest.mark.parametrize(("moment", "outcome"), [("before-send", "info"), ("after-send", "ok")])
def test_an_aimed_kill_strikes_a_real_node_at_its_moment(moment, outcome):
    aimed = Fault("kill", 0, 0.2, nodes=("@trigger",), at=Trigger(moment, skip=4))
    result = run(f"{TOYS}:SlowAtFirst", plan=[aimed], concurrency=1, rate=50)
    outcomes = [op.type for op in result.history if op.from_client and op.type != "invoke"]
    assert outcomes[:5] == ["ok"] * 4 + [outcome] and result.faults == {"kill": 1}


@pytest.mark.parametrize(("moment", "survives"), [("before-sync", False), ("after-sync", True)])
def test_a_kill_at_a_sync_comes_on_the_right_side_of_it(moment, survives):
    aimed = Fault("kill", 0, 0.2, nodes=("@trigger",), at=Trigger(moment))
    result = run(f"{TOYS}:SlowAtFirst", plan=[aimed], concurrency=1, options={"read-share": 0})
    first = next(op for op in result.history if op.from_client and op.type != "invoke")
    _, key, element = first.value[0]
    final = [op for op in result.history if op.phase == "final" and op.type == "ok"]
    kept = next(read or [] for op in final for _, at, read in op.value if at == key)
    assert first.type == "info" and (element in kept) is survives


@pytest.mark.parametrize(("name", "line"), [("InConfigure", "hosts[0]"), ("AtRestart", "1 //")])
def test_a_mistake_in_an_adapter_is_shown_and_is_no_finding(name, line):
    result = run(f"{ADAPTERS}:Mistake{name}", plan=[KILL])
    assert result.valid == "unknown"
    assert any("adapters.py" in doubt and line in doubt for doubt in result.verdict.doubts)


def test_a_mistake_in_primaries_is_shown_and_its_faults_do_not_count():
    result = run(f"{ADAPTERS}:MistakeInPrimaries", plan=[Fault("kill", 0, 1, nodes=("@primary",))])
    [warning] = result.summary()["warnings"]
    assert "hosts[0].name" in warning and result.valid == "unknown" and not result.faults


def test_a_program_that_ends_well_has_crashed_unless_it_left_a_daemon(tmp_path, monkeypatch):
    assert "node-crash" in run(f"{ADAPTERS}:Quits").anomaly_types
    assert "node-crash" in run(f"{TOYS}:ExitsWell").anomaly_types
    config = {"proxies": {"default": {"httpProxy": "http://127.0.0.1:9"}}, "credsStore": "gone"}
    (tmp_path / "config.json").write_text(json.dumps(config))
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    result = run(f"{ADAPTERS}:Detaches", plan=[KILL], store=tmp_path)
    assert result.valid is True and result.ops["fail"]
    log = (result.dir / "logs" / "n1.log").read_text()
    ignored = int(log.split("SigIgn:")[1].split()[0], 16)
    assert not ignored & 1 << signal.SIGPIPE - 1 and "proxy" not in log.lower()


@pytest.mark.parametrize("name", ["HangsInACommand", "HangsInPython"])
def test_a_run_that_hangs_in_its_adapter_can_be_ended(tmp_path, name):
    command = [*COMMAND, "run", f"{ADAPTERS}:{name}", "--on", "docker"]
    process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
    while not (tmp_path / "hanging").exists():
        assert process.poll() is None
        time.sleep(0.1)
    process.terminate()
    assert process.wait(120) == 128 + signal.SIGTERM
    owners = docker_daemon.connect().api.containers(all=True, filters={"label": "splitbrain.owner"})
    assert not [each for each in owners if f" {process.pid} " in each["Labels"]["splitbrain.owner"]]


def test_a_failed_build_shows_its_log_even_with_a_credential_helper_gone(tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text('{"credsStore": "gone"}')
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    client = docker_daemon.connect()
    monkeypatch.setattr(image, "_BASE", image.ensure_image(client, (), print))
    monkeypatch.setattr(image, "_UPDATE", "true")
    with pytest.raises(ClusterError, match="Unable to locate package redis-sever"):
        image.ensure_image(client, ["redis-sever"], print)


def test_the_current_context_names_the_daemon(tmp_path, monkeypatch):
    from docker.context import ContextAPI

    socket = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock").removeprefix("unix://")
    monkeypatch.delenv("DOCKER_HOST", raising=False)
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    (tmp_path / "config.json").write_text('{"currentContext": "desktop"}')
    ContextAPI.create_context("desktop", host=f"unix://{tmp_path}/desktop.sock")
    with pytest.raises(ClusterError, match="no Docker daemon"):
        docker_daemon.connect()
    Path(tmp_path, "desktop.sock").symlink_to(socket)
    assert run(f"{TOYS}:Single", time_limit=1)


def test_a_real_run_starts_inside_a_running_loop():
    async def notebook():
        result = run(f"{TOYS}:Single", time_limit=1)
        await asyncio.sleep(0)
        return result

    assert asyncio.run(notebook())
