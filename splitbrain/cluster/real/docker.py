"""One container a node, on a private network. Everything is labelled, and removed by label."""

import contextlib
import os
import secrets
import socket
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError, DockerException, NotFound
from docker.models.containers import Container

from splitbrain.cluster.real.host import Fleet, ManagedHost
from splitbrain.cluster.real.image import ensure_image
from splitbrain.errors import ClusterError

RUN_LABEL, OWNER_LABEL = "splitbrain.run", "splitbrain.owner"
_DIRECTORY = "/splitbrain"


class DockerHost(ManagedHost):
    def __init__(self, name: str, address: str, run_id: str, container: Container) -> None:
        super().__init__(name, address, _DIRECTORY, run_id)
        self.container = container

    def _execute(self, argv: Sequence[str]) -> tuple[int, str]:
        with _docker_errors(f"the container of {self.name}"):
            status, output = self.container.exec_run(list(argv), workdir=self.directory)
        assert isinstance(output, bytes)
        return 255 if status is None else status, output.decode(errors="replace")

    def _unpack(self, tar: bytes) -> None:
        with _docker_errors(f"the container of {self.name}"):
            self.container.put_archive(self.directory, tar)


class DockerFleet(Fleet):
    def __init__(self, say: Callable[[str], None] = lambda text: None) -> None:
        self.run_id = secrets.token_hex(5)
        self._say = say
        self._client = connect()
        self._pool = ThreadPoolExecutor(8)

    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        client, prefix = self._client, f"splitbrain-{self.run_id}"
        labels = {RUN_LABEL: self.run_id, OWNER_LABEL: _process_identity(os.getpid())}

        def start(name: str) -> ManagedHost:
            container = client.containers.run(
                image,
                ["sleep", "infinity"],
                name=f"{prefix}-{name}",
                hostname=name,
                network=prefix,
                labels=labels,
                cap_add=["NET_ADMIN"],
                working_dir=_DIRECTORY,
                init=True,
                detach=True,
            )
            container.reload()
            address = container.attrs["NetworkSettings"]["Networks"][prefix]["IPAddress"]
            return DockerHost(name, address, self.run_id, container)

        with _docker_errors("Docker"):
            _require_route(client)
            image = ensure_image(client, packages, self._say)
            # In the pool, so that after Ctrl-C `close` can wait for what is being made.
            self._pool.submit(client.networks.create, prefix, internal=True, labels=labels).result()
            return dict(zip(names, self._pool.map(start, names), strict=True))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        with contextlib.closing(self._client), _docker_errors("Docker"):
            _remove(self._client, f"{RUN_LABEL}={self.run_id}", lambda owner: True)

    def leave(self) -> str:
        self._pool.shutdown()
        self._client.close()
        return f"containers splitbrain-{self.run_id}-* still run; `splitbrain clean` removes them"


def connect() -> docker.DockerClient:
    try:
        return docker.from_env(version="auto", timeout=300, max_pool_size=32)
    except DockerException as error:
        where = os.environ.get("DOCKER_HOST", "/var/run/docker.sock")
        remedy = "join the docker group" if "Permission" in str(error) else "start Docker"
        raise ClusterError(
            f"no Docker daemon answers at {where}: {remedy}, or use --on sim"
        ) from None


def clean() -> list[str]:
    """Remove the containers and networks of runs whose controller has died. Return their names."""
    with contextlib.closing(connect()) as client, _docker_errors("Docker"):
        return _remove(client, RUN_LABEL, _has_died)


def _remove(client: docker.DockerClient, label: str, doomed: Callable[[str], bool]) -> list[str]:
    def remove(container: dict[str, Any]) -> str:
        try:
            client.api.remove_container(container["Id"], force=True, v=True)
        except APIError as error:
            if error.status_code not in (404, 409):  # gone, or going
                raise
        return str(container["Names"][0].lstrip("/"))

    def ours(things: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [thing for thing in things if doomed(thing["Labels"].get(OWNER_LABEL, ""))]

    with ThreadPoolExecutor(8) as pool:
        containers = ours(client.api.containers(all=True, filters={"label": label}))
        removed = list(pool.map(remove, containers))
    for network in ours(client.api.networks(filters={"label": label})):
        with contextlib.suppress(NotFound):
            client.api.remove_network(network["Id"])
        removed.append(network["Name"])
    return removed


def _process_identity(pid: int) -> str:
    """Names a live process for good: ids come round again, but not with the same start time."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ""
    return "" if fields[0] == "Z" else f"{socket.gethostname()} {pid} {fields[19]}"


def _has_died(owner: str) -> bool:
    _, pid, _ = owner.split() if owner.count(" ") == 2 else ("", "", "")
    return not pid.isdigit() or _process_identity(int(pid)) != owner


def _require_route(client: docker.DockerClient) -> None:
    """Refuse a daemon whose containers' addresses would mean something else on this machine."""
    info = client.info()
    if (
        "Desktop" in info.get("OperatingSystem", "")
        or any("rootless" in option for option in info.get("SecurityOptions") or ())
        or not os.environ.get("DOCKER_HOST", "unix:").startswith("unix:")
        or not Path("/proc/self/stat").exists()
    ):
        raise ClusterError(
            "this machine has no route to the containers of Docker Desktop, or of a rootless or"
            " remote daemon: run on the Linux machine of a Docker Engine, or use --on sim"
        )


@contextlib.contextmanager
def _docker_errors(subject: str) -> Iterator[None]:
    try:
        yield
    except APIError as error:
        raise ClusterError(f"{subject} failed: {error.explanation or error}") from None
    except (DockerException, OSError) as error:
        raise ClusterError(f"{subject} stopped answering: {error}") from None
