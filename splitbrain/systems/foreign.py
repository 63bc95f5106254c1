"""An adapter for a program that was not written to the Node API, such as a database."""

from __future__ import annotations

import platform
import socket
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from splitbrain.cluster.condition import Effect
from splitbrain.cluster.real.host import Host
from splitbrain.options import Options
from splitbrain.systems.base import Client, System

Hosts = Mapping[str, Host]

X86_64 = ("x86_64", "amd64")


class BlockingClient(ABC):
    """A `Client` for a driver that blocks. Its methods run one at a time, on a thread of its own.

    Connect on first use, and give the driver timeouts: a thread cannot be cancelled.
    """

    def setup(self) -> None:  # noqa: B027
        """Called on the first client alone, before any operation or fault, until it succeeds."""

    @abstractmethod
    def invoke(self, f: str, value: Any) -> Any:
        """Return the completed value, or raise `Failed`. Any other exception is `info`."""

    def close(self) -> None:  # noqa: B027
        """Release connections."""


class ForeignSystem(System):
    """One adapter serves every cluster. Keep the program's state under `data/`."""

    packages: ClassVar[Sequence[str]] = ()
    # What the program needs from pip, as in a requirements file.
    requirements: ClassVar[Sequence[str]] = ()
    # Files and directories to copy from the controller, by their path in the host's directory.
    files: ClassVar[Mapping[str, str | Path]] = {}
    # Logs to collect beside the commands' own output, by their path in the host's directory.
    log_files: ClassVar[Sequence[str]] = ()
    # An image of your own, or the Dockerfile of one: for every node, or by each node's name.
    image: ClassVar[str | Mapping[str, str] | None] = None
    dockerfile: ClassVar[str | Path | Mapping[str, str | Path] | None] = None
    # A Compose file, whose services are the nodes.
    compose: ClassVar[str | Path | None] = None
    # The directories that disk faults and power loss act on. An image's volumes count too.
    data_paths: ClassVar[Sequence[str]] = ("data",)
    # A node counts as started once this TCP port accepts connections.
    port: ClassVar[int]
    # Beyond x86-64, whether libfaketime can move its clock. It cannot for a Go program.
    libfaketime: ClassVar[bool] = False
    # Regular expressions. The simulator aims faults at the lines of the log that match one.
    aimed_logs: ClassVar[Sequence[str]] = ()

    def configure(self, host: Host, hosts: Hosts, options: Options) -> None:
        """Prepare one host, once. Hosts are configured at the same time."""

    def commands(self, host: Host, hosts: Hosts, options: Options) -> Sequence[Sequence[str]]:
        """The processes of a node. Faults signal them and all their descendants.

        With an image, each follows its entry point, and with none the image's own command runs.
        """
        return ()

    def remove_member(self, host: Host, hosts: Hosts, options: Options) -> bool | None:
        """Take a killed node out of the cluster. Return False if now is no time for that."""
        return False

    def add_member(self, host: Host, hosts: Hosts, options: Options) -> None:
        """Let a removed node join again, and it is then started. Raise to be asked again."""

    def stop(self, host: Host) -> None:
        """Undo what `configure` did outside the directory. The processes are killed already."""

    def is_serving(self, host: Host) -> bool:
        try:
            socket.create_connection(host.endpoint(self.port), timeout=1).close()
        except OSError:
            return False
        return True

    def primaries(self, hosts: Hosts, options: Options) -> Sequence[str]:
        """With `has_primaries`, asked twice a second. An exception is shown, and is no news."""
        return ()

    @abstractmethod
    def client(self, host: Host, hosts: Hosts, options: Options) -> Client | BlockingClient:
        """A client whose home is `host`. It runs on the controller."""

    def refusal(self, effect: Effect) -> str | None:
        """These hold on real clusters. The simulator heeds only what a subclass adds."""
        for harm in effect.impaired.values():
            if harm.skew and platform.machine().lower() not in X86_64:
                if not self.libfaketime:
                    return "beyond x86-64, only libfaketime can move its clock"
                if harm.skew.drift or harm.skew.strobe:
                    return "beyond x86-64, a clock can only jump"
            if harm.sync_delay or harm.tear:
                return "it does not write through a Node's disk"
            if harm.echo:
                return "only the simulator can send its packets again much later"
        return None


# libfaketime makes a semaphore, named after the first process that loads it, which only that
# user may open. So the program loads it afresh, in a new process, after the change of user.
_CHANGE_USER = (
    'user=$1; shift; group=$(id -g -- "$user") || exit; env -u LD_PRELOAD -u FAKETIME_SHARED'
    ' setpriv --reuid="$user" --regid="$group" --clear-groups'
    ' env LD_PRELOAD="$LD_PRELOAD" "$@"; exit $?'
)


def as_user(name: str) -> tuple[str, ...]:
    """Words to put before a command, so that it runs as that user and still feels clock faults."""
    return ("sh", "-c", _CHANGE_USER, "sh", name)
