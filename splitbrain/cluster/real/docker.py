"""One container a node, on a private network. Everything is labelled, and removed by label."""

import contextlib
import secrets
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from docker.types import LogConfig

from splitbrain.cluster.real import docker_owners, firewall
from splitbrain.cluster.real.docker_daemon import AttachedStream, connect, docker_errors
from splitbrain.cluster.real.image import ensure_image, with_requirements
from splitbrain.cluster.real.link import Link, boot_command
from splitbrain.cluster.real.managed import Fleet, ManagedHost

_DIRECTORY = "/splitbrain"


class DockerFleet(Fleet):
    def __init__(
        self, say: Callable[[str], None] = lambda text: None, requirements: Sequence[str] = ()
    ) -> None:
        self._requirements = requirements
        self.run_id = secrets.token_hex(5)
        self._prefix, self._say = f"splitbrain-{self.run_id}", say
        self._labels = docker_owners.labels(self.run_id)
        self._client = connect()
        self._hosts: dict[str, ManagedHost] = {}
        # So that after Ctrl-C, `close` can wait for what is being made.
        self._pool = ThreadPoolExecutor(8)

    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        with docker_errors("Docker"):
            image = ensure_image(self._client, packages, self._say)
            image = with_requirements(self._client, image, self._requirements, self._say)
            create = self._client.api.create_network
            network = self._pool.submit(create, self._prefix, internal=True, labels=self._labels)
            routed = _has_bridge(network.result()["Id"])
            hosts = self._pool.map(lambda name: self._start(name, image, routed), names)
            return dict(zip(names, hosts, strict=True))

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        with contextlib.closing(self._client), docker_errors("Docker"):
            try:
                docker_owners.remove(self._client, self.run_id)
            finally:
                for host in self._hosts.values():
                    host.close()

    def leave(self) -> str:
        self._pool.shutdown()
        with contextlib.closing(self._client), docker_errors("Docker"):
            for name, host in self._hosts.items():
                host.link.call("stay")
                host.close()
                container = f"{self._prefix}-{name}"
                self._client.api.rename(container, container + docker_owners.LEFT)
        return f"containers {self._prefix}-* still run; `splitbrain clean` removes them"

    def _start(self, name: str, image: str, routed: bool) -> ManagedHost:
        api = self._client.api
        settings = api.create_host_config(
            network_mode=self._prefix,
            cap_add=["NET_ADMIN"],
            init=True,
            # The agent's output is frames for the controller.
            log_config=LogConfig(type=LogConfig.types.NONE),
        )
        container = api.create_container(
            image,
            boot_command(_DIRECTORY, firewall.table(self.run_id), 0),
            name=f"{self._prefix}-{name}",
            hostname=name,
            labels=self._labels,
            working_dir=_DIRECTORY,
            stdin_open=True,
            host_config=settings,
            use_config_proxy=False,
        )["Id"]
        streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        stream = AttachedStream(api.attach_socket(container, streams))
        api.start(container)
        networks = api.inspect_container(container)["NetworkSettings"]["Networks"]
        link = Link(f"the container of {name}", stream)
        address = networks[self._prefix]["IPAddress"]
        self._hosts[name] = ManagedHost(name, address, _DIRECTORY, self.run_id, link, routed=routed)
        return self._hosts[name]


def _has_bridge(network_id: str) -> bool:
    """Only where the network's own bridge is do its addresses mean its containers."""
    try:
        socket.if_nametoindex(f"br-{network_id[:12]}")
    except OSError:
        return False
    return True
