import contextlib
import json
import signal
import subprocess
import time

import pytest
from support import COMMAND, TOYS

from splitbrain import read_history
from splitbrain.checkers.transactions.list_append import check_list_append

pytestmark = [pytest.mark.docker, pytest.mark.long]


@pytest.fixture
def docker():
    from splitbrain.cluster.real.docker_daemon import connect

    return connect()


def start(store, *arguments):
    command = [*COMMAND, "run", *arguments, "--on", "docker", "--json", "--store", store]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def under_way(store, *arguments):
    process = start(store, *arguments, "--time-limit", "300")
    history = store / "latest" / "history.jsonl"
    while not (history.exists() and history.read_text().count('"ok"') > 10):
        assert process.poll() is None, process.communicate()
        time.sleep(0.2)
    return process


def made_by(docker, process):
    label = {"label": "splitbrain.owner"}
    things = docker.api.containers(all=True, filters=label) + docker.api.networks(filters=label)
    return [each for each in things if f" {process.pid} " in each["Labels"]["splitbrain.owner"]]


def test_two_runs_at_once_are_valid_and_a_seed_fixes_plan_and_invocations(tmp_path, docker):
    arguments = ["vr", "--seed", "4", "--time-limit", "12", "--nemesis", "kill,partition,clock"]
    processes = [start(tmp_path, *arguments) for _ in range(2)]
    plans, invocations = [], []
    for process in processes:
        out, err = process.communicate()
        assert process.returncode == 0, out + err
        result = json.loads(out)
        assert set(result["faults"]) == {"kill", "partition", "clock"}
        assert not made_by(docker, process)
        plans.append(json.loads((tmp_path / result["dir"] / "test.json").read_text())["plan"])
        values = []
        for op in read_history(tmp_path / result["dir"] / "history.jsonl"):
            if op.f == "await-recovery":
                break
            values += [op.value] * (op.type == "invoke")
        invocations.append(values)
    common = min(map(len, invocations))
    assert plans[0] == plans[1] and common > 20
    assert invocations[0][:common] == invocations[1][:common]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_nothing_but_its_history(tmp_path, docker, number):
    process = under_way(tmp_path, "vr", "--nodes", "3")
    assert len(made_by(docker, process)) == 4
    process.send_signal(number)
    _, err = process.communicate(timeout=120)
    assert process.returncode == 128 + number and "Traceback" not in err
    assert not made_by(docker, process)
    assert check_list_append(read_history(tmp_path / "latest" / "history.jsonl"))


def test_clean_removes_what_a_killed_run_left_and_nothing_else(tmp_path, docker):
    victim, survivor = (under_way(tmp_path / name, f"{TOYS}:Single") for name in "ab")
    image = made_by(docker, victim)[0]["Image"]
    stranger = docker.containers.create(image, "true", name=f"splitbrain-stranger-{victim.pid}")
    try:
        victim.kill()
        victim.communicate()
        assert made_by(docker, victim)
        subprocess.run([*COMMAND, "clean"], check=True)
        assert not made_by(docker, victim) and len(made_by(docker, survivor)) == 2
        stranger.reload()
    finally:
        stranger.remove()
        survivor.terminate()
        survivor.communicate()


def test_clean_spares_a_live_run_that_it_cannot_see_and_removes_it_once_it_has_died(
    tmp_path, docker
):
    def clean_from_afar():
        afar = ["unshare", "--map-root-user", "--pid", "--fork", "--mount-proc"]
        subprocess.run([*afar, *COMMAND, "clean"], check=True)

    process = under_way(tmp_path, f"{TOYS}:Single")
    try:
        clean_from_afar()
        assert len(made_by(docker, process)) == 2
    finally:
        process.kill()
        process.communicate()
    docker.api.wait(made_by(docker, process)[0]["Id"], timeout=60)
    clean_from_afar()
    assert not made_by(docker, process)


def test_containers_that_are_left_running_stay_until_they_are_cleaned(tmp_path, docker):
    process = start(tmp_path, f"{TOYS}:Single", "--time-limit", "1", "--leave-db-running")
    process.communicate()
    container = made_by(docker, process)[0]["Id"]
    assert "systems.launch" in str(docker.api.top(container))
    subprocess.run([*COMMAND, "clean"], check=True)
    assert not made_by(docker, process)


def test_a_missing_sync_and_a_crash_are_found_in_docker(tmp_path):
    for toy, anomaly in (("NeverSyncs", "lost-write"), ("Raises", "node-crash")):
        process = start(tmp_path, f"{TOYS}:{toy}", "--time-limit", "2", "--nemesis", "none")
        assert anomaly in json.loads(process.communicate()[0])["anomaly_types"]


KILLED_IN_MID_WRITE = """
import os, random, signal, time
from pathlib import Path

file, draft = Path("journal"), Path("draft")
file.touch()
for _ in range(500):
    if not (pid := os.fork()):
        while True:
            for _ in range(4):
                with file.open("ab") as journal:
                    journal.write(bytes(100))
            draft.write_bytes(bytes(3000))
            draft.replace(file)
    time.sleep(random.uniform(0.003, 0.01))
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    try:
        file.read_bytes()
    except OSError as error:
        print(error)
"""


@pytest.fixture
def host():
    from splitbrain.cluster.real.docker import DockerFleet

    with contextlib.closing(DockerFleet()) as fleet:
        yield fleet.open(["n1"], ())["n1"]


def test_a_kill_in_mid_write_leaves_no_error_for_the_next_life(host):
    """On fuse-overlayfs, a few such kills in a hundred make the file's next close fail."""
    assert host.run("python3", "-c", KILLED_IN_MID_WRITE) == ""


def test_any_user_can_rename_a_temporary_file_into_the_runs_directory(host):
    script = "import os, tempfile; os.setuid(65534); os.rename(tempfile.mkstemp()[1], 'own/file')"
    host.run("install", "-d", "-o", "65534", "own")
    host.run("python3", "-c", script)
    assert host.run("ls", "own").split() == ["file"]


def test_a_client_that_never_returns_does_not_hang_a_real_run(tmp_path):
    process = start(
        tmp_path, f"{TOYS}:NeverReturns", "--time-limit", "4", "--nemesis", "none", "--seed", "1"
    )
    result = json.loads(process.communicate(timeout=300)[0])
    assert result["valid"] is True and result["ops"]["info"] > 0


def test_a_container_removed_in_mid_run_gives_a_message_and_no_verdict(tmp_path, docker):
    process = start(tmp_path, "vr", "--nodes", "3", "--nemesis", "none", "--time-limit", "8")
    history = tmp_path / "latest" / "history.jsonl"
    while not (history.exists() and history.read_text()):
        assert process.poll() is None
        time.sleep(0.1)
    docker.api.remove_container(made_by(docker, process)[0]["Id"], force=True, v=True)
    out, err = process.communicate()
    assert process.returncode == 255 and "the container of n" in err and not out
    assert "Traceback" not in err and not made_by(docker, process)
