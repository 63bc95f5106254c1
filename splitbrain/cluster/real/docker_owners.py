"""Whose containers and networks are whose, and the removal of those that nobody needs."""

import contextlib
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError, NotFound

from splitbrain.cluster.real.docker_daemon import connect, docker_errors

RUN_LABEL, OWNER_LABEL = "splitbrain.run", "splitbrain.owner"
# Ends the name of a container that its run left on purpose.
LEFT = "--left"
_TIME_TO_START = 120.0

Thing = dict[str, Any]


def labels(run_id: str) -> dict[str, str]:
    owner = f"{socket.gethostname()} {os.getpid()} {_birth(os.getpid())} {_pid_namespace()}"
    return {RUN_LABEL: run_id, OWNER_LABEL: owner}


def clean() -> list[str]:
    """Remove the containers and networks of runs whose controller has gone. Return their names."""
    with contextlib.closing(connect()) as client, docker_errors("Docker"):
        runs: dict[str, list[Thing]] = {}
        for thing in (*_containers(client, RUN_LABEL), *_networks(client, RUN_LABEL)):
            runs.setdefault(thing["Labels"][RUN_LABEL], []).append(thing)
        return [name for run, its in runs.items() if _is_over(its) for name in remove(client, run)]


def remove(client: docker.DockerClient, run_id: str) -> list[str]:
    def remove_one(container: Thing) -> str:
        try:
            client.api.remove_container(container["Id"], force=True, v=True)
        except APIError as error:
            if error.status_code not in (404, 409):  # gone, or going
                raise
        return str(container["Names"][0].lstrip("/"))

    label = f"{RUN_LABEL}={run_id}"
    with ThreadPoolExecutor(8) as pool:
        removed = list(pool.map(remove_one, _containers(client, label)))
    for network in _networks(client, label):
        with contextlib.suppress(NotFound):
            client.api.remove_network(network["Id"])
        removed.append(network["Name"])
    return removed


def _containers(client: docker.DockerClient, label: str) -> list[Thing]:
    return list(client.api.containers(all=True, filters={"label": label}))


def _networks(client: docker.DockerClient, label: str) -> list[Thing]:
    return list(client.api.networks(filters={"label": label}))


def _is_over(things: list[Thing]) -> bool:
    _, pid, birth, *namespace = (things[0]["Labels"].get(OWNER_LABEL, "").split() + ["?"] * 3)[:4]
    containers = [each for each in things if "State" in each]
    if any(each["Names"][0].endswith(LEFT) for each in containers):
        return True
    # The first release recorded no namespace.
    if namespace in (["?"], [_pid_namespace()]):
        return not pid.isdigit() or _birth(int(pid)) != birth
    # Its controller is out of sight. But a container stops when the controller's stream ends.
    states = {each["State"] for each in containers}
    if states & {"running", "paused"}:
        return False
    return "exited" in states or min(map(_age, things)) > _TIME_TO_START


def _age(thing: Thing) -> float:
    made = thing["Created"]
    return time.time() - (
        made if isinstance(made, int) else datetime.fromisoformat(made).timestamp()
    )


def _birth(pid: int) -> str:
    """Ids come round again, but not with the same start time."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return "gone"
    return "gone" if fields[0] == "Z" else fields[19]


def _pid_namespace() -> str:
    """Without a /proc that shows this namespace, a name that no other process has."""
    with contextlib.suppress(OSError):
        if os.readlink("/proc/self") == str(os.getpid()):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            return f"{boot}/{os.readlink('/proc/self/ns/pid')}"
    return f"unseen/{time.time_ns()}"
