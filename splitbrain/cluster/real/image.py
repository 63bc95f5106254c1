"""The image that nodes run in: Debian 12 and a list of its packages, cached by that list."""

import contextlib
import hashlib
import io
import json
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import docker
from docker import auth
from docker.credentials.errors import StoreError
from docker.errors import APIError, BuildError, DockerException, ImageNotFound

from splitbrain.cluster.real import requirements
from splitbrain.cluster.real.host import archive
from splitbrain.errors import ClusterError, UsageError

_BASE = "debian:bookworm-slim"
# What that release of Debian has.
_PYTHON, _GLIBC = "3.11", 36
_SITE = f"local/lib/python{_PYTHON}/dist-packages"
_UPDATE = "apt-get update"
_ALWAYS = ("python3", "nftables", "e2fsprogs")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PACKAGE = re.compile(r"[a-z0-9][a-z0-9+.-]+\Z")


def ensure_image(
    client: docker.DockerClient, packages: Sequence[str], say: Callable[[str], None]
) -> str:
    wanted = sorted({*_ALWAYS, *packages})
    if odd := [name for name in wanted if not _PACKAGE.match(name)]:
        raise UsageError(f"{odd[0]!r} is not the name of a Debian package")
    tag = "splitbrain-node:" + hashlib.sha256(" ".join(wanted).encode()).hexdigest()[:12]
    if not _has(client, tag):
        say(f"building the image with {', '.join(wanted)} (once; about a minute)")
        mend_credentials(client)
        if _has(client, _BASE) or _pulled(client):
            _build_on_base(client, tag, wanted)
        else:
            _bootstrap(client, tag, wanted)
    return tag


def with_requirements(
    client: docker.DockerClient, base: str, wanted: Sequence[str], say: Callable[[str], None]
) -> str:
    """An image with these pip packages on top of another."""
    if not wanted:
        return base
    tag = f"{base}-{hashlib.sha256(repr(sorted(wanted)).encode()).hexdigest()[:12]}"
    if not _has(client, tag):
        say(f"building the image with {', '.join(wanted)} (once)")
        mend_credentials(client)
        target = requirements.Target(_PYTHON, client.info()["Architecture"], _GLIBC)
        files = {
            f"local/{path}" if path.startswith("bin/") else f"{_SITE}/{path}": content
            for path, content in requirements.fetch(tuple(wanted), target).items()
        }
        context = archive({**files, "Dockerfile": f"FROM {base}\nCOPY local /usr/local\n"}, 0o755)
        client.images.build(fileobj=io.BytesIO(context), custom_context=True, tag=tag, rm=True)
    return tag


def mend_credentials(client: docker.DockerClient) -> None:
    """A credential helper that is gone fails every pull and build, even of a public image."""
    try:
        with warnings.catch_warnings(action="ignore"):
            auth.load_config().get_all_credentials()  # type: ignore[no-untyped-call]
    except (StoreError, DockerException):
        with tempfile.NamedTemporaryFile("w", suffix=".json") as config:
            # With no entry at all, the client would read the user's file again.
            json.dump({"auths": {"none.invalid": {}}}, config)
            config.flush()
            client.api.reload_config(config.name)


def _has(client: docker.DockerClient, tag: str) -> bool:
    try:
        client.images.get(tag)
    except ImageNotFound:
        return False
    return True


def _pulled(client: docker.DockerClient) -> bool:
    try:
        client.images.pull(_BASE)
    except APIError:
        return False
    return True


def _build_on_base(client: docker.DockerClient, tag: str, packages: list[str]) -> None:
    recipe = (
        f"FROM {_BASE}\nRUN {_UPDATE} && DEBIAN_FRONTEND=noninteractive apt-get install -y"
        f" --no-install-recommends {' '.join(packages)} && rm -rf /var/lib/apt/lists/*\n"
    )
    with build_errors():
        client.images.build(fileobj=io.BytesIO(recipe.encode()), tag=tag, rm=True, forcerm=True)


@contextlib.contextmanager
def build_errors() -> Iterator[None]:
    try:
        yield
    except BuildError as error:
        log = "".join(
            str(each.get("stream", "")) for each in error.build_log if isinstance(each, dict)
        )
        lines = [line for line in _COLOUR.sub("", log).splitlines() if line.strip()]
        ending = "\n".join(lines[-12:])
        raise ClusterError(
            f"the image did not build: {error.msg}. Its log ends:\n{ending}"
        ) from None


def _bootstrap(client: docker.DockerClient, tag: str, packages: list[str]) -> None:
    if shutil.which("mmdebstrap") is None:
        raise ClusterError(
            f"cannot pull {_BASE}: give Docker a registry, or `apt-get install mmdebstrap`"
            " so that the image can be built from Debian's packages"
        )
    with tempfile.TemporaryDirectory(prefix="splitbrain-") as scratch:
        tar = str(Path(scratch, "image.tar"))
        command = [
            "mmdebstrap",
            "--variant=apt",
            f"--include={','.join(packages)}",
            "bookworm",
            tar,
        ]
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        if done.returncode != 0:
            reasons = [line for line in done.stderr.splitlines() if line.startswith("E:")]
            raise ClusterError(f"mmdebstrap failed: {' '.join(reasons[:3]) or done.stderr[-400:]}")
        repository, version = tag.split(":")
        client.api.import_image(tar, repository=repository, tag=version)
    if not _has(client, tag):
        raise ClusterError("Docker did not import the image; is its disk full?")
