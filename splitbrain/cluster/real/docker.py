"""One container a node, on a private network. Everything is labelled, and removed by label."""

import contextlib
import posixpath
import secrets
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import PurePosixPath
from typing import Any

from docker.types import LogConfig

from splitbrain.cluster.real import docker_owners, firewall, own_image
from splitbrain.cluster.real.agent.frames import RUNTIME, SCRATCH
from splitbrain.cluster.real.blueprint import Blueprint, Wants
from splitbrain.cluster.real.docker_daemon import AttachedStream, connect, docker_errors
from splitbrain.cluster.real.image import ensure_image, with_requirements
from splitbrain.cluster.real.library import library
from splitbrain.cluster.real.link import Link, boot_command
from splitbrain.cluster.real.managed import Fleet, ManagedHost

_DIRECTORY = "/splitbrain"
_ENVIRONMENT = {"TMPDIR": f"{_DIRECTORY}/{SCRATCH}"}
_LOOP_DEVICES = ["b 7:* rwm", "c 10:237 rwm"]
_PLAIN = Wants()


class DockerFleet(Fleet):
    def __init__(
        self, say: Callable[[str], None] = lambda text: None, wants: Wants = _PLAIN
    ) -> None:
        self._wants = wants
        self.run_id = secrets.token_hex(5)
        self._prefix, self._say = f"splitbrain-{self.run_id}", say
        self._labels = docker_owners.labels(self.run_id)
        self._client = connect()
        self._hosts: dict[str, ManagedHost] = {}
        # So that after Ctrl-C, `close` can wait for what is being made.
        self._pool = ThreadPoolExecutor(8)

    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        client, say = self._client, self._say
        with docker_errors("Docker"):
            self._pool.submit(library)
            ours = ensure_image(client, packages, say)
            self._image = with_requirements(client, ours, self._wants.requirements, say)
            blueprints = self._complete_blueprints()
            create = client.api.create_network
            network = self._pool.submit(create, self._prefix, internal=True, labels=self._labels)
            self._routed = _has_bridge(network.result()["Id"])
            hosts = self._pool.map(self._start, names, map(blueprints.get, names))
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

    def _complete_blueprints(self) -> dict[str, Blueprint]:
        client, images, blueprints = self._client, dict[str, str](), {}
        for name, blueprint in self._wants.blueprints.items():
            if (key := repr(blueprint.image)) not in images:
                images[key] = own_image.image_for(client, blueprint.image, self._say)
            blueprints[name] = own_image.completed(client, blueprint, images[key])
        if blueprints:
            self._runtime = own_image.runtime_volume(client, self._image, self._labels)
        return blueprints

    def _start(self, name: str, own: Blueprint | None) -> ManagedHost:
        api = self._client.api
        python = own_image.guest_python(self._client, self._image) if own else ["python3"]
        aliases = api.create_endpoint_config(aliases=[name, *(own.aliases if own else ())])
        container = api.create_container(
            str(own.image) if own else self._image,
            entrypoint=boot_command(_DIRECTORY, firewall.table(self.run_id), 0, python),
            command=[],
            name=f"{self._prefix}-{name}",
            hostname=(own and own.hostname) or name,
            labels=self._labels,
            user="0:0",
            environment={**own.environment, "LD_PRELOAD": ""} if own else _ENVIRONMENT,
            healthcheck={"test": ["NONE"]},
            working_dir=_DIRECTORY,
            volumes=self._volumes(own),
            stdin_open=True,
            host_config=self._host_settings(is_own=own is not None),
            networking_config={"EndpointsConfig": {self._prefix: aliases}},
            use_config_proxy=False,
        )["Id"]
        if own and own.copies:
            api.put_archive(container, "/", own_image.copies_archive(own.copies))
        streams = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        stream = AttachedStream(api.attach_socket(container, streams))
        api.start(container)
        networks = api.inspect_container(container)["NetworkSettings"]["Networks"]
        link = Link(f"the container of {name}", stream)
        address = networks[self._prefix]["IPAddress"]
        host = ManagedHost(name, address, _DIRECTORY, self.run_id, link, routed=self._routed)
        self._hosts[name], host.is_contained, host.blueprint = host, True, own
        if own and own.directory:
            link.call("enter", own.directory)
            host.directory = own.directory
        return host

    def _volumes(self, own: Blueprint | None) -> list[str]:
        """Data stays off the image's layers, where a kill can cause I/O errors in the next life."""
        named = self._wants.data_paths_of(own)
        start = (own and own.directory) or _DIRECTORY
        paths = {PurePosixPath(posixpath.normpath(posixpath.join(start, each))) for each in named}
        # The agent refuses the root, and says why.
        outside = (path for path in paths if path.name and not path.is_relative_to(_DIRECTORY))
        return [_DIRECTORY, *sorted(map(str, outside))]

    @property
    def _has_disks(self) -> bool:
        return "SYS_ADMIN" in self._wants.capabilities

    def _host_settings(self, *, is_own: bool) -> Any:
        return self._client.api.create_host_config(
            network_mode=self._prefix,
            cap_add=["NET_ADMIN", *self._wants.capabilities],
            device_cgroup_rules=_LOOP_DEVICES if self._has_disks else None,
            # Docker's own profile forbids mounting.
            security_opt=["apparmor=unconfined"] if self._has_disks else None,
            binds=[f"{self._runtime}:{RUNTIME}:ro"] if is_own else None,
            init=True,
            # The agent's output is frames for the controller.
            log_config=LogConfig(type=LogConfig.types.NONE),
        )


def _has_bridge(network_id: str) -> bool:
    """Only where the network's own bridge is do its addresses mean its containers."""
    try:
        socket.if_nametoindex(f"br-{network_id[:12]}")
    except OSError:
        return False
    return True
