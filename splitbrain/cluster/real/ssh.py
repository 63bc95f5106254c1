"""The user's own machines, over SSH. A run touches only its directory, processes and nft table."""

import contextlib
import getpass
import logging
import os
import secrets
import shlex
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import paramiko

from splitbrain.cluster.real import firewall, hostctl
from splitbrain.cluster.real.host import Fleet, ManagedHost
from splitbrain.cluster.real.known_hosts import trusted_keys
from splitbrain.cluster.real.login import Login, parse_destination
from splitbrain.errors import ClusterError

# A host heals itself when the controller has been silent for this many seconds.
HEAL_AFTER = 30.0
_CONNECT_TIMEOUT, _COMMAND_TIMEOUT = 10.0, 180.0
_PATH = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_BROKEN = (paramiko.SSHException, OSError, EOFError)

# Its transport thread would print a traceback for what we report in a line.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class SshHost(ManagedHost):
    def __init__(self, name: str, destination: str, login: Login, run_id: str) -> None:
        self.label = f"{name} ({destination})"
        self._destination, self._login = destination, login
        self._sudo: list[str] = []
        self._lock = threading.Lock()
        self._client = self._connect()
        super().__init__(name, self._transport().getpeername()[0], "/", run_id)

    def prepare(self, packages: Sequence[str]) -> None:
        """Look for all that a run needs, before anything is changed."""
        status, output = self._session("id -u && echo $SSH_CONNECTION")
        if status != 0 or len(words := output.split()[-5:]) != 5:
            raise ClusterError(f"{self.label}: needs a POSIX login shell; it said {output[:80]!r}")
        user_id, controller, _, _, port = words
        self.spared = (f"{firewall.source(controller)} tcp dport {int(port)}",)
        if user_id != "0":
            self._sudo = ["sudo", "-n", "--"]
            self._require(("true",), "cannot become root: install sudo and allow it with NOPASSWD")
        version = "import sys; sys.exit(sys.version_info < (3, 11))"
        self._require(
            ("python3", "-c", version), "has no python3 of 3.11 or later: `apt-get install python3`"
        )
        self._require(("nft", "--version"), "has no nft: `apt-get install nftables`")
        self._require(("nft", "list", "tables"), "may not use nft: it needs CAP_NET_ADMIN")
        for package in packages:
            if (
                self._execute(("dpkg-query", "-Wf", "${db:Status-Status}", package))[1]
                != "installed"
            ):
                raise ClusterError(f"{self.label} lacks a package: `apt-get install {package}`")

    def move_in(self) -> None:
        directory = f"/var/tmp/splitbrain-{self.run_id}"
        self.run("mkdir", "-m", "755", directory)
        self.directory = directory
        self.write(hostctl.SCRIPT, Path(hostctl.__file__).read_bytes())
        self.control("guard", firewall.table(self.run_id), str(HEAL_AFTER))

    def beat(self) -> None:
        with contextlib.suppress(ClusterError):
            self.run("touch", "-c", hostctl.HEARTBEAT)

    def move_out(self, *, leave: bool = False) -> None:
        with contextlib.closing(self):
            if self.directory != "/":
                self._execute(("nft", "delete", "table", *firewall.table(self.run_id).split()))
                if leave:
                    self.run("rm", "-f", hostctl.HEARTBEAT)
                else:
                    with contextlib.suppress(ClusterError):
                        self.control("kill")
                    self.run("rm", "-rf", "--", self.directory)

    def close(self) -> None:
        self._client.close()

    def _require(self, argv: Sequence[str], complaint: str) -> None:
        if self._execute(argv)[0] != 0:
            raise ClusterError(f"{self.label} {complaint}")

    def _execute(self, argv: Sequence[str], stdin: bytes = b"") -> tuple[int, str]:
        command = [*self._sudo, "env", "-C", self.directory, _PATH, *argv]
        return self._session(shlex.join(command), stdin)

    def _unpack(self, tar: bytes) -> None:
        status, output = self._execute(("tar", "-x", "--no-same-owner", "-p", "-f", "-"), tar)
        if status != 0:
            raise ClusterError(f"{self.label}: files could not be copied: {output[-400:]}")

    def _session(self, command: str, stdin: bytes = b"") -> tuple[int, str]:
        try:
            with self._open_channel() as channel:
                channel.settimeout(_COMMAND_TIMEOUT)
                channel.set_combine_stderr(True)
                channel.exec_command(command)
                channel.sendall(stdin)
                channel.shutdown_write()
                output = channel.makefile("rb").read()
                status = channel.recv_exit_status()
        except _BROKEN as error:
            raise ClusterError(f"{self.label}: the connection broke: {error!r}") from None
        return status, output.decode(errors="replace")

    def _open_channel(self) -> paramiko.Channel:
        """Reconnect if need be. A command that has begun is never sent again."""
        with self._lock:
            try:
                return self._transport().open_session(timeout=_CONNECT_TIMEOUT)
            except _BROKEN:
                self._client.close()
                self._client = self._connect()
                return self._transport().open_session(timeout=_CONNECT_TIMEOUT)

    def _transport(self) -> paramiko.Transport:
        if (transport := self._client.get_transport()) is None:
            raise EOFError
        return transport

    def _connect(self) -> paramiko.SSHClient:
        login, (user, alias, port) = self._login, parse_destination(self._destination)
        config = _config_of(alias)
        if "proxyjump" in config or "proxycommand" in config:
            raise ClusterError(
                f"{self.label} is behind a proxy, and clients must reach nodes directly"
            )
        user = user or login.user or config.get("user") or getpass.getuser()
        keys = [str(login.key)] if login.key else list(config.get("identityfile", ()))
        client = paramiko.SSHClient()
        if login.verify_host_keys:
            known = config.get("userknownhostsfile", "~/.ssh/known_hosts").split()
            for name, key in trusted_keys(("/etc/ssh/ssh_known_hosts", *known)):
                client.get_host_keys().add(name, key.get_name(), key)
        client.set_missing_host_key_policy(_HostKeyPolicy(self.label, login.verify_host_keys))
        try:
            client.connect(
                config["hostname"],
                port or login.port or int(config.get("port", 22)),
                user,
                key_filename=[key for key in keys if os.path.exists(key)],  # type: ignore[arg-type]
                look_for_keys=not keys,
                timeout=_CONNECT_TIMEOUT,
            )
        except (*_BROKEN, ValueError, ClusterError) as error:
            client.close()
            raise _refusal(self.label, user, error) from None
        if transport := client.get_transport():
            transport.set_keepalive(5)
        return client


def _config_of(alias: str) -> paramiko.SSHConfigDict:
    file = Path("~/.ssh/config").expanduser()
    try:
        config = paramiko.SSHConfig.from_path(file) if file.exists() else paramiko.SSHConfig()
        return config.lookup(alias)
    except (paramiko.SSHException, OSError, ValueError) as error:
        raise ClusterError(f"{file} cannot be read: {error}") from None


class _HostKeyPolicy(paramiko.MissingHostKeyPolicy):
    def __init__(self, label: str, verify: bool) -> None:
        self._label, self._verify = label, verify

    def missing_host_key(
        self, client: paramiko.SSHClient, hostname: str, key: paramiko.PKey
    ) -> None:
        if self._verify:
            raise ClusterError(
                f"{self._label} has an unknown host key, {key.fingerprint}: log in once with ssh"
                " to record it, or pass --no-host-key-check"
            )


def _refusal(label: str, user: str, error: Exception) -> ClusterError:
    if isinstance(error, ClusterError):
        return error
    if isinstance(error, paramiko.BadHostKeyException):
        return ClusterError(f"{label} has a changed host key: find out why, then mend known_hosts")
    if isinstance(error, OSError | EOFError) or "banner" in str(error):
        return ClusterError(
            f"{label} cannot be reached: {error}; check its name, its port and sshd"
        )
    # Paramiko tries a key as each type in turn and raises the last error, whatever the cause.
    return ClusterError(
        f"{label} accepted no key for the user {user}: pass --ssh-user and --ssh-key,"
        " or add the key to ssh-agent, as a key with a passphrase needs"
    )


class SshFleet(Fleet):
    def __init__(self, destinations: Sequence[str], login: Login) -> None:
        self.run_id = secrets.token_hex(5)
        self._destinations, self._login = destinations, login
        self._hosts: dict[str, SshHost] = {}
        self._pool = ThreadPoolExecutor(len(destinations))
        self._over = threading.Event()

    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        def reach(name: str, destination: str) -> SshHost:
            host = self._hosts[name] = SshHost(name, destination, self._login, self.run_id)
            host.prepare(packages)
            return host

        hosts = list(self._pool.map(reach, names, self._destinations))
        addresses = [host.address for host in hosts]
        if twin := next((host for host in hosts if addresses.count(host.address) > 1), None):
            raise ClusterError(f"{twin.label} shares the address {twin.address} with another node")
        list(self._pool.map(SshHost.move_in, hosts))
        for host in hosts:
            threading.Thread(target=self._keep_beating, args=(host,), daemon=True).start()
        return {host.name: host for host in hosts}

    def close(self) -> None:
        self._move_out(leave=False)

    def leave(self) -> str:
        self._move_out(leave=True)
        directory = f"/var/tmp/splitbrain-{self.run_id}"
        stop = f"python3 {directory}/{hostctl.SCRIPT} {directory} kill"
        return f"the nodes still run; on each host, stop them as root with `{stop}`"

    def _keep_beating(self, host: SshHost) -> None:
        while not self._over.wait(HEAL_AFTER / 6):
            host.beat()

    def _move_out(self, *, leave: bool) -> None:
        self._over.set()
        self._pool.shutdown(cancel_futures=True)
        with ThreadPoolExecutor(len(self._destinations)) as pool:
            moves = [pool.submit(host.move_out, leave=leave) for host in self._hosts.values()]
        for move in moves:
            move.result()
