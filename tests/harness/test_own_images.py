"""Images and Compose files of the user's own, and real power loss."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from adapters import Set, SetClient
from support import COMMAND, ROOT

import splitbrain
from splitbrain import ClusterError, Fault, ForeignSystem, Option, Promise
from splitbrain.cluster.real import docker_daemon, image

pytestmark = [pytest.mark.docker, pytest.mark.long]

DOCKERFILE = """
FROM scratch
COPY set /bin/set
ENV STATE=/srv/data
USER 1234:99
WORKDIR /srv
ENTRYPOINT ["/bin/set"]
CMD ["fsync"]
"""
COMPOSE = """
x-common: &common
  build: .
  expose: [7070]
services:
  a: {<<: *common, environment: {STATE: /state}, volumes: ["state:/state"], restart: always}
  b: {<<: *common, command: "${HOW:-dsync}", depends_on: [a]}
  c: {<<: *common, user: "7", entrypoint: [/copied/set, msync], volumes: ["./:/copied:ro"]}
volumes:
  state:
"""


class Scratch(ForeignSystem):
    workloads = ("set",)
    node_count = 1
    port = 7070

    def promise(self, options):
        return Promise(faults=("kill", "pause"))

    def client(self, host, hosts, options):
        return SetClient(next(iter(hosts.values())).endpoint(7070))


class Chosen(Scratch):
    options = {"how": Option("none", "How it syncs.")}

    def commands(self, host, hosts, options):
        return [[options["how"]]]


class Composed(Scratch):
    pass


class WritesElsewhere(Set):
    data_paths = ("unused",)

    def configure(self, host, hosts, options):
        super().configure(host, hosts, options)
        host.run("mkdir", "data")
        host.write("unused/settings", "written before the run")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    home = tmp_path_factory.mktemp("project")
    home.chmod(0o755)
    source = ROOT / "tests" / "programs" / "set.c"
    subprocess.run(["cc", "-O", "-static", "-o", home / "set", source], check=True)
    (home / "Dockerfile").write_text(DOCKERFILE)
    (home / "compose.yaml").write_text(COMPOSE)
    return home


@pytest.fixture
def run(project, tmp_path, monkeypatch):
    monkeypatch.setattr(Scratch, "dockerfile", project)
    monkeypatch.setattr(Composed, "dockerfile", None)
    monkeypatch.setattr(Composed, "compose", project / "compose.yaml")
    how = {"on": "docker", "seed": 1, "time_limit": 2, "store": tmp_path}
    return lambda system, **more: splitbrain.run(system, **how | more)


def everything(*nodes):
    names = ("kill", "pause", "partition", "power")
    return [Fault(name, 0.3 + 0.6 * at, 0.3, nodes=nodes) for at, name in enumerate(names)]


def first_line(result, node):
    return (result.dir / "logs" / f"{node}.log").read_text().splitlines()[0]


def test_an_image_from_scratch_runs_as_it_says_under_every_fault(run):
    result = run(Scratch, plan=everything("n1"), nodes=2, time_limit=3)
    assert result.valid is True and len(result.faults) == 4, result.summary()
    assert first_line(result, "n1") == "how=fsync uid=1234 in=/srv"


def test_data_paths_are_volumes_that_the_images_user_can_write(run, monkeypatch):
    mounted = set()

    def look(self, host, hosts, options):
        api = docker_daemon.connect().api
        [container] = api.containers(filters={"label": f"splitbrain.run={host.run_id}"})
        mounted.update(each["Destination"] for each in container["Mounts"] if each["RW"])

    monkeypatch.setattr(Scratch, "configure", look)
    monkeypatch.setattr(Scratch, "data_paths", ("./data/", "../logs"))
    assert run(Scratch, nemesis="kill").valid is True
    assert mounted == {"/splitbrain", "/srv/data", "/logs"}


def test_the_services_of_a_compose_file_are_nodes(run):
    result = run(Composed, plan=everything("a", "b"), time_limit=3)
    assert result.valid is True and len(result.faults) == 4, result.summary()
    assert [first_line(result, node).split()[:2] for node in "bc"] == [
        ["how=dsync", "uid=1234"],
        ["how=msync", "uid=7"],
    ]
    assert "`restart` of a" in result.summary()["warnings"][0]


@pytest.mark.parametrize("how", ["none", "fsync", "dsync", "msync"])
def test_power_loss_takes_what_was_not_synced_and_nothing_else(run, how):
    result = run(Chosen, options={"how": how}, nemesis="power")
    assert result.anomaly_types == ["lost-write"] * (how == "none"), result.summary()
    assert result.valid is (how != "none") and result.summary()["closing"] == "power-cut"


def test_unless_power_loss_is_promised_or_asked_for_a_run_closes_with_a_kill(run):
    result = run(Chosen, nemesis="kill")
    assert result.valid is True and result.summary()["closing"] == "kill"
    assert not any("power" in str(op.f) for op in result.history)


def test_power_loss_over_paths_that_were_never_written_did_not_act(run):
    result = run(WritesElsewhere, plan=[Fault("power", 1, 0.3, nodes=("n1",))])
    assert result.valid == "unknown" and not result.faults
    assert "data_paths" in result.verdict.doubts[0]


def test_an_image_that_is_absent_is_named(run, monkeypatch):
    monkeypatch.setattr(Scratch, "dockerfile", None)
    monkeypatch.setattr(Scratch, "image", "127.0.0.1:1/absent")
    with pytest.raises(ClusterError, match="absent is not here"):
        run(Scratch)


def test_the_guides_example_loses_writes_until_it_syncs(cli):
    shutil.copytree(ROOT / "examples" / "mirror", "mirror")
    ours, file = image.ensure_image(docker_daemon.connect(), (), print), Path("mirror/Dockerfile")
    file.write_text(file.read_text().replace("python:3-slim", ours))
    command = ["run", "mirror/adapter.py:Mirror", "--on", "docker", "--nemesis", "power"]
    try:
        for sync, code in (("no", 1), ("yes", 0)):
            done = cli(*command, "--option", f"sync={sync}", "--time-limit", 3, "--seed", 1)
            assert done.code == code, done
    finally:
        sys.modules.pop("adapter", None)


def loop_devices_of(container):
    """By the file behind each, which is on that container's volume."""
    [volume] = [each["Source"] for each in container["Mounts"] if each["Type"] == "volume"]
    backing = os.stat(f"{volume}/disk.img")
    listed = subprocess.check_output(["losetup", "-J", "-l", "-O", "NAME,BACK-INO"]) or "{}"
    devices = json.loads(listed).get("loopdevices", ())
    return {each["name"] for each in devices if int(each["back-ino"]) == backing.st_ino}, backing


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_machine_is_left_as_it_was(tmp_path, ending):
    def state():
        mounts = Path("/proc/self/mountinfo").read_text()
        return round(time.time() - time.monotonic(), -2), "/splitbrain" in mounts

    before, api = state(), docker_daemon.connect().api
    clock = {"nemesis": "clock", "start": 0, "duration": 99, "nodes": ["n1"]}
    plan = [clock | {"args": {"seconds": 9999}}, clock | {"nemesis": "power", "duration": 0.2}]
    (tmp_path / "plan").write_text(json.dumps(plan))
    system = f"{ROOT}/tests/adapters.py:Set"
    flags = ["--on", "docker", "--plan", "plan"]
    process = subprocess.Popen([*COMMAND, "run", system, *flags], cwd=tmp_path)
    history = tmp_path / "store" / "latest" / "history.jsonl"
    while not (history.exists() and "stop-power" in history.read_text()):
        assert process.poll() is None
        time.sleep(0.1)
    [container] = [
        api.inspect_container(each)
        for each in api.containers(filters={"label": "splitbrain.owner"})
        if f" {process.pid} " in each["Labels"]["splitbrain.owner"]
    ]
    assert container["HostConfig"]["CapAdd"] == ["NET_ADMIN", "SYS_ADMIN", "SYS_PTRACE"]
    [device], backing = loop_devices_of(container)
    assert state() == before
    process.send_signal(ending)
    process.wait()
    subprocess.run([*COMMAND, "clean"], check=True)
    inode = ["losetup", "-n", "-l", "-O", "BACK-INO", device]
    for _ in range(100):
        if str(backing.st_ino) not in subprocess.run(inode, capture_output=True, text=True).stdout:
            break
        time.sleep(0.1)
    else:
        pytest.fail(f"{device} is still attached")
    assert state() == before
