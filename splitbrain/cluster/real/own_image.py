"""Runs a node in the user's own image, which may hold nothing but one program.

The container gets the /usr of our image as a read-only volume, and the agent runs from there
through our own loader. It starts the image's program itself, so every fault works as in ours.
"""

import contextlib
import hashlib
import io
import tarfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import docker
from docker.errors import APIError, ImageNotFound

from splitbrain.cluster.real.agent.frames import RUNTIME
from splitbrain.cluster.real.blueprint import Blueprint, Build
from splitbrain.cluster.real.image import build_errors, mend_credentials
from splitbrain.errors import ClusterError

_LOADERS = {
    "amd64": ("x86_64-linux-gnu", "ld-linux-x86-64.so.2"),
    "arm64": ("aarch64-linux-gnu", "ld-linux-aarch64.so.1"),
}
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def image_for(client: docker.DockerClient, wanted: str | Build, say: Callable[[str], None]) -> str:
    mend_credentials(client)
    if isinstance(wanted, Build):
        say(f"building {wanted.context / wanted.dockerfile}")
        tag = "splitbrain-own:" + hashlib.sha256(repr(wanted).encode()).hexdigest()[:12]
        with build_errors():
            image, _ = client.images.build(
                path=str(wanted.context),
                dockerfile=wanted.dockerfile,
                buildargs=dict(wanted.args),
                target=wanted.target,
                tag=tag,
                rm=True,
                forcerm=True,
            )
        return str(image.id)
    with contextlib.suppress(ImageNotFound):
        return str(client.images.get(wanted).id)
    say(f"pulling {wanted}")
    try:
        return str(client.images.pull(wanted).id)
    except APIError as error:
        raise ClusterError(
            f"the image {wanted} is not here, and cannot be pulled: {error.explanation}"
        ) from None


def completed(client: docker.DockerClient, blueprint: Blueprint, image: str) -> Blueprint:
    """With the image's own word on all that the blueprint leaves open."""
    own = client.images.get(image).attrs.get("Config") or {}
    entrypoint, command = blueprint.entrypoint, blueprint.command
    # As in Docker, another entry point sets the image's command aside.
    if entrypoint is None:
        entrypoint = own.get("Entrypoint") or ()
        command = own.get("Cmd") if command is None else command
    environment = dict(each.partition("=")[::2] for each in own.get("Env") or ())
    return replace(
        blueprint,
        image=image,
        entrypoint=entrypoint,
        command=command or (),
        environment={"PATH": _PATH, **environment, **blueprint.environment},
        user=blueprint.user or own.get("User") or "",
        directory=blueprint.directory or own.get("WorkingDir") or "/",
        volumes=[*blueprint.volumes, *(own.get("Volumes") or ())],
    )


def runtime_volume(client: docker.DockerClient, ours: str, labels: Mapping[str, str]) -> str:
    """It is kept from run to run, as our image is. Docker fills it the first time."""
    name = "splitbrain-runtime-" + str(client.images.get(ours).id).rpartition(":")[2][:12]
    settings = client.api.create_host_config(binds=[f"{name}:/usr"], network_mode="none")
    filler = client.api.create_container(ours, "true", host_config=settings, labels=dict(labels))
    client.api.remove_container(filler["Id"])
    return name


def guest_python(client: docker.DockerClient, ours: str) -> list[str]:
    architecture = client.images.get(ours).attrs["Architecture"]
    if architecture not in _LOADERS:
        raise ClusterError(f"an image of your own can run on amd64 and arm64, not {architecture}")
    triplet, loader = _LOADERS[architecture]
    libraries = f"{RUNTIME}/lib/{triplet}"
    return [f"{libraries}/{loader}", "--library-path", libraries, f"{RUNTIME}/bin/python3"]


def copies_archive(copies: Mapping[str, Path]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for target, source in copies.items():
            tar.add(source.resolve(), target.lstrip("/"))
    return packed.getvalue()
