"""What the user's SSH configuration says about a host."""

import getpass
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import paramiko

from splitbrain.errors import ClusterError


@dataclass(frozen=True)
class Settings:
    hostname: str
    port: int
    user: str
    keys: list[str]
    known_hosts: list[str]
    # The name that the host's key is known under, if not its own.
    key_alias: str | None
    jumps: list[str]
    proxy_command: str | None


def settings_of(alias: str, user: str | None, port: int | None) -> Settings:
    file = Path("~/.ssh/config").expanduser()
    said = _ask_ssh(alias, user, port, file) if shutil.which("ssh") else _read(alias, file)

    def first(key: str) -> str | None:
        return next((value for value in said.get(key, ()) if value.lower() != "none"), None)

    hostname, port = first("hostname") or alias, port or int(first("port") or 22)
    user = user or first("user") or getpass.getuser()
    tokens = {"h": hostname, "n": alias, "p": str(port), "r": user, "d": str(Path.home()), "%": "%"}

    def expanded(text: str) -> str:
        return re.sub("%(.)", lambda match: tokens.get(match[1], match[0]), text)

    known = first("userknownhostsfile") or "~/.ssh/known_hosts"
    known += " " + (first("globalknownhostsfile") or "/etc/ssh/ssh_known_hosts")
    keys = (os.path.expanduser(expanded(key)) for key in said.get("identityfile", ()))
    jumps, command = first("proxyjump"), first("proxycommand")
    return Settings(
        hostname,
        port,
        user,
        [key for key in keys if os.path.exists(key)],
        expanded(known).split(),
        first("hostkeyalias"),
        [jump.removeprefix("ssh://") for jump in jumps.split(",")] if jumps else [],
        command and expanded(command),
    )


def _ask_ssh(alias: str, user: str | None, port: int | None, file: Path) -> dict[str, list[str]]:
    """Only ssh itself knows all that `Include`, `Match` and `CanonicalizeHostname` mean."""
    command = ["ssh", "-G", *["-l", str(user)] * bool(user), *["-p", str(port)] * bool(port)]
    # ssh takes the home directory from the password file, and not from $HOME.
    its_home = os.path.expanduser(f"~{getpass.getuser()}")
    if file.exists() and Path.home() != Path(its_home):
        command += ["-F", str(file)]
    done = subprocess.run(
        [*command, "--", alias], stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode != 0:
        raise ClusterError(f"{file} cannot be read: {' '.join(done.stderr.split())}")
    said: dict[str, list[str]] = {}
    for key, _, value in (line.partition(" ") for line in done.stdout.splitlines()):
        said.setdefault(key, []).append(value.replace(f"{its_home}/.ssh/known", "~/.ssh/known"))
    return said


def _read(alias: str, file: Path) -> dict[str, list[str]]:
    try:
        text = file.read_text() if file.exists() else ""
        if beyond := re.search(
            r"^\s*(include|canonicalizehostname\W+(yes|always))\b", text, re.I | re.M
        ):
            raise ValueError(
                f"only ssh can follow its {beyond[1]}: `apt-get install openssh-client`"
            )
        found = paramiko.SSHConfig.from_text(text).lookup(alias)
    except (paramiko.SSHException, OSError, ValueError, KeyError) as error:
        raise ClusterError(f"{file} cannot be read: {error}") from None
    return {key: each if isinstance(each, list) else [each] for key, each in found.items() if each}
