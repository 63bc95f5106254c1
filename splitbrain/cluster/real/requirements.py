"""A program's pip packages. The controller fetches them, so a host needs no pip and no index."""

import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from splitbrain.cluster.real.host import Host, archive
from splitbrain.errors import ClusterError, UsageError

_DIRECTORY = "site-packages"
_DESCRIBE = (
    "import os, sys; print('%d.%d' % sys.version_info[:2], os.uname().machine,"
    " os.confstr('CS_GNU_LIBC_VERSION').split('.')[1], os.environ.get('PATH', ''))"
)
_fetching = threading.Lock()


class Target(NamedTuple):
    python: str
    machine: str
    # The minor version of the GNU C library.
    glibc: int


def parsed(requirements: Sequence[str]) -> Sequence[str]:
    from packaging.requirements import InvalidRequirement, Requirement

    if isinstance(requirements, str):
        raise UsageError(f"`requirements` is a list of strings, such as [{requirements!r}]")
    for text in requirements:
        try:
            Requirement(text)
        except (InvalidRequirement, TypeError):
            raise UsageError(f"{text!r} is not a pip requirement, such as 'name==1.2'") from None
    return requirements


def install_on(host: Host, requirements: Sequence[str]) -> list[str]:
    """Into the run's directory. Return the words that let a command find them."""
    python, machine, glibc, path = host.run("python3", "-c", _DESCRIBE).strip().split(" ", 3)
    with _fetching:
        files = fetch(tuple(parsed(requirements)), Target(python, machine, int(glibc)))
    host._unpack(archive({f"{_DIRECTORY}/{name}": data for name, data in files.items()}, 0o755))
    site = f"{host.directory}/{_DIRECTORY}"
    return ["env", f"PYTHONPATH={site}", f"PATH={site}/bin:{path}"]


@cache
def fetch(requirements: tuple[str, ...], target: Target) -> dict[str, bytes]:
    """Every file of the packages, by its path in `site-packages`."""
    tags = ["linux", "manylinux2014", *(f"manylinux_2_{n}" for n in range(17, target.glibc + 1))]
    with tempfile.TemporaryDirectory(prefix="splitbrain-") as scratch:
        wheels, site = f"{scratch}/wheels", Path(scratch, "site")
        # For another Python, pip takes only wheels. So source releases are built first.
        _pip("wheel", "--wheel-dir", wheels, *parsed(requirements))
        _pip(
            *("install", "--target", str(site), "--no-compile", "--find-links", wheels),
            *("--only-binary", ":all:", "--python-version", target.python),
            *(f"--platform={tag}_{target.machine}" for tag in tags),
            *requirements,
        )
        paths = (path for path in sorted(site.rglob("*")) if path.is_file())
        files = {path.relative_to(site).as_posix(): path.read_bytes() for path in paths}
    own = f"#!{sys.executable}\n".encode()
    return {
        name: b"#!/usr/bin/env python3\n" + data[len(own) :] if data.startswith(own) else data
        for name, data in files.items()
    }


def _pip(*arguments: str) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode != 0:
        ending = "\n".join(done.stderr.strip().splitlines()[-8:])
        raise ClusterError(f"pip could not fetch the program's requirements:\n{ending}")
