"""The user's own machines, over SSH. A run touches only its directory, processes and nft table."""

import contextlib
import re
import secrets
import shlex
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from splitbrain.cluster.real import firewall
from splitbrain.cluster.real.agent.frames import PID
from splitbrain.cluster.real.link import Link, Stream, boot_command, rejoin_command
from splitbrain.cluster.real.login import Login
from splitbrain.cluster.real.managed import Fleet, ManagedHost
from splitbrain.cluster.real.ssh_session import Session
from splitbrain.errors import ClusterError

# A host heals itself when the controller has been silent for this many seconds.
HEAL_AFTER = 30.0
_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Machine:
    """One login, from the first look at a machine to the removal of what the run put there."""

    def __init__(self, name: str, destination: str, login: Login) -> None:
        self.name, self.label = name, f"{name} ({destination})"
        self.host: ManagedHost | None = None
        self._log_in = partial(Session, self.label, destination, login)
        self._sudo: list[str] = []
        self.session = self._log_in()

    def inspect(self, packages: Sequence[str]) -> None:
        """Look for all that a run needs, before anything is changed."""
        _, output = self.session.run('echo "splitbrain: `id -u` $SSH_CONNECTION"')
        if not (found := re.search(r"splitbrain: (\d+) (\S+) \d+ (\S+) (\d+)", output)):
            raise ClusterError(f"{self.label}: needs a POSIX login shell; it said {output[:80]!r}")
        user_id, self._caller, self.address, self.ssh_port = found.groups()
        # Behind a proxy or a forwarded port, the machine's own address may be another's here.
        self.routed = self.address == self.session.dialled
        if user_id != "0":
            self._sudo = ["sudo", "-n", "--"]
            self._require(("true",), "cannot become root: install sudo and allow it with NOPASSWD")
        version = "import sys; sys.exit(sys.version_info < (3, 11))"
        self._require(
            ("python3", "-c", version), "has no python3 of 3.11 or later: `apt-get install python3`"
        )
        self._require(("nft", "--version"), "has no nft: `apt-get install nftables`")
        self._require(("nft", "list", "tables"), "may not use nft: it needs CAP_NET_ADMIN")
        installed = 'dpkg-query -Wf "\\${db:Status-Status}\\n" -- "$1" | grep -qx installed'
        for package in packages:
            complaint = f"lacks a package: `apt-get install {package}`"
            self._require(("sh", "-c", installed, "sh", package), complaint)

    def move_in(self, run_id: str, others: Sequence["Machine"]) -> ManagedHost:
        directory = _directory(run_id)

        def rejoin() -> Stream:
            self.session.close()
            self.session = self._log_in()
            return self.session.stream(self._as_root(rejoin_command(directory)))

        boot = boot_command(directory, firewall.table(run_id), HEAL_AFTER)
        link = Link(self.label, self.session.stream(self._as_root(boot)), rejoin)
        self.host = ManagedHost(
            self.name, self.address, directory, run_id, link, routed=self.routed
        )
        self.host.spared.append(f"{firewall.source(self._caller)} tcp dport {self.ssh_port}")
        # This machine may be the jump host of another.
        for other in (other for other in others if not other.routed):
            self.host.spared.append(f"{firewall.source(other.address)} tcp sport {other.ssh_port}")
        return self.host

    def move_out(self, *, leave: bool) -> None:
        try:
            if self.host is not None:
                with contextlib.closing(self.host):
                    self.host.link.call("stay" if leave else "move-out")
        finally:
            self.session.close()

    def _require(self, argv: Sequence[str], complaint: str) -> None:
        if self.session.run(self._as_root(argv))[0] != 0:
            raise ClusterError(f"{self.label} {complaint}")

    def _as_root(self, argv: Sequence[str]) -> str:
        return shlex.join([*self._sudo, "env", "-C", "/", _PATH, *argv])


class SshFleet(Fleet):
    def __init__(self, destinations: Sequence[str], login: Login) -> None:
        self.run_id = secrets.token_hex(5)
        self._destinations, self._login = destinations, login
        self.machines: list[Machine] = []
        self._pool = ThreadPoolExecutor(len(destinations))

    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        def reach(name: str, destination: str) -> Machine:
            self.machines.append(machine := Machine(name, destination, self._login))
            machine.inspect(packages)
            return machine

        machines = list(self._pool.map(reach, names, self._destinations))
        addresses = [each.address for each in machines]
        if twin := next((each for each in machines if addresses.count(each.address) > 1), None):
            raise ClusterError(f"{twin.label} shares the address {twin.address} with another node")
        hosts = self._pool.map(lambda machine: machine.move_in(self.run_id, machines), machines)
        return dict(zip(names, hosts, strict=True))

    def close(self) -> None:
        self._move_out(leave=False)

    def leave(self) -> str:
        self._move_out(leave=True)
        stop = f"kill $(cat {_directory(self.run_id)}/{PID})"
        return f"the nodes still run; on each host, stop them as root with `{stop}`"

    def _move_out(self, *, leave: bool) -> None:
        self._pool.shutdown(cancel_futures=True)
        with ThreadPoolExecutor(len(self._destinations)) as pool:
            moves = [pool.submit(machine.move_out, leave=leave) for machine in self.machines]
        for move in moves:
            move.result()


def _directory(run_id: str) -> str:
    return f"/var/tmp/splitbrain-{run_id}"
