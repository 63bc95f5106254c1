"""Logs in to one SSH host, through its jump hosts if it has any, and runs commands there."""

import contextlib
import logging
import socket
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import paramiko

from splitbrain.cluster.real.known_hosts import trusted_keys
from splitbrain.cluster.real.login import Login, parse_destination
from splitbrain.cluster.real.ssh_config import Settings, settings_of
from splitbrain.errors import ClusterError

_CONNECT_TIMEOUT, _COMMAND_TIMEOUT = 10.0, 60.0
_MOST_JUMPS = 8
_BROKEN = (paramiko.SSHException, OSError, EOFError)

# Its transport thread would print a traceback for what we report in a line.
logging.getLogger("paramiko").addHandler(logging.NullHandler())


class Session:
    def __init__(self, label: str, destination: str, login: Login) -> None:
        self._label, self._opened = label, contextlib.ExitStack()
        # The address that was dialled, or None behind a proxy.
        self.dialled: str | None = None
        try:
            self.transport = self._log_in(label, destination, login, None, 0)
        except BaseException:
            self.close()
            raise

    def run(self, command: str) -> tuple[int, str]:
        """Its status and its standard output, which a login script may have added to."""
        with self._errors(), self._open(command) as channel:
            channel.settimeout(_COMMAND_TIMEOUT)
            channel.shutdown_write()
            output = channel.makefile("rb").read()
            return channel.recv_exit_status(), output.decode(errors="replace")

    def stream(self, command: str) -> "ChannelStream":
        with self._errors():
            return ChannelStream(self._open(command))

    def close(self) -> None:
        self._opened.close()

    def _open(self, command: str) -> paramiko.Channel:
        channel = self.transport.open_session(timeout=_CONNECT_TIMEOUT)
        channel.exec_command(command)
        return channel

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except _BROKEN as error:
            raise ClusterError(f"{self._label}: the connection broke: {error!r}") from None

    def _log_in(
        self, label: str, destination: str, login: Login, jumps: list[str] | None, depth: int
    ) -> paramiko.Transport:
        if depth > _MOST_JUMPS:
            raise ClusterError(f"{self._label}: its jump hosts lead in a circle")
        user, alias, port = parse_destination(destination)
        settings = settings_of(alias, user or login.user, port or login.port)
        client = self._opened.enter_context(paramiko.SSHClient())
        if login.verify_host_keys:
            for name, key in trusted_keys(settings.known_hosts):
                client.get_host_keys().add(name, key.get_name(), key)
        client.set_missing_host_key_policy(_HostKeyPolicy(label, login.verify_host_keys))
        # The run's own key is offered to a jump host too, beside the keys that are set for it.
        keys = [str(login.key)] * bool(login.key) + settings.keys * bool(depth or not login.key)
        try:
            client.connect(
                settings.key_alias or settings.hostname,
                22 if settings.key_alias else settings.port,
                settings.user,
                key_filename=keys,  # type: ignore[arg-type]
                look_for_keys=not keys,
                timeout=_CONNECT_TIMEOUT,
                sock=self._reach(settings, login, jumps or settings.jumps, depth),
            )
        except (*_BROKEN, ValueError) as error:
            raise _refusal(label, settings.user, error) from None
        transport = client.get_transport()
        assert transport is not None
        return transport

    def _reach(self, settings: Settings, login: Login, jumps: list[str], depth: int) -> Any:
        place = settings.hostname, settings.port
        if jumps:
            label = f"the jump host {jumps[-1]} of {self._label}"
            own = replace(login, user=None, port=None)
            jump = self._log_in(label, jumps[-1], own, jumps[:-1], depth + 1)
            return jump.open_channel("direct-tcpip", place, ("", 0), timeout=_CONNECT_TIMEOUT)
        if settings.proxy_command:
            ours, theirs = socket.socketpair()
            with theirs:
                proxy = subprocess.Popen(
                    ["sh", "-c", f"exec {settings.proxy_command}"],
                    stdin=theirs.fileno(),
                    stdout=theirs.fileno(),
                    start_new_session=True,
                )
            self._opened.callback(proxy.wait)
            self._opened.callback(proxy.kill)
            return ours
        direct = socket.create_connection(place, _CONNECT_TIMEOUT)
        direct.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.dialled = None if depth else direct.getpeername()[0]
        return direct


class ChannelStream:
    def __init__(self, channel: paramiko.Channel) -> None:
        self._channel = channel

    def read(self) -> bytes:
        return self._channel.recv(1 << 18)

    def write(self, data: bytes) -> None:
        try:
            self._channel.sendall(data)
        except _BROKEN as error:
            raise OSError(error) from None

    def complaints(self) -> str:
        ready = self._channel.recv_stderr_ready()
        return self._channel.recv_stderr(1 << 16)[-2000:].decode(errors="replace") if ready else ""

    def close(self) -> None:
        with contextlib.suppress(*_BROKEN):
            self._channel.close()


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
    if isinstance(error, paramiko.BadHostKeyException):
        return ClusterError(f"{label} has a changed host key: find out why, then mend known_hosts")
    if isinstance(error, OSError | EOFError | paramiko.ChannelException) or "banner" in str(error):
        return ClusterError(
            f"{label} cannot be reached: {error}; check its name, its port and sshd"
        )
    # Paramiko tries a key as each type in turn and raises the last error, whatever the cause.
    return ClusterError(
        f"{label} accepted no key for the user {user}: pass --ssh-user and --ssh-key,"
        " or add the key to ssh-agent, as a key with a passphrase needs"
    )
