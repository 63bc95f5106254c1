"""A real host as the harness sees it, and a fleet that provides such hosts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from splitbrain.cluster.real.agent import tunnel
from splitbrain.cluster.real.agent.frames import LOG, Head
from splitbrain.cluster.real.blueprint import Blueprint
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.link import Link
from splitbrain.cluster.real.relay import Relay


class ManagedHost(Host):
    """Adapters are promised only `Host`. `routed` says that the controller may dial `address`."""

    def __init__(
        self, name: str, address: str, directory: str, run_id: str, link: Link, *, routed: bool
    ) -> None:
        super().__init__(name, address, directory, run_id)
        self.link = link
        # Where the agent keeps its files, and the node's log.
        self.home = directory
        # Whether all of its file system is the run's own.
        self.is_contained = False
        self.blueprint: Blueprint | None = None
        self.relay = None if routed else Relay(link, address)
        # Traffic that a partition must let through, as nft expressions.
        self.spared: list[str] = []
        # Called on another thread with what the agent says unasked.
        self.on_event: Callable[[Head, bytes], None] = lambda head, body: None
        link.on_event = self._sort

    def endpoint(self, port: int) -> tuple[str, int]:
        return (self.address, port) if self.relay is None else self.relay.door(port)

    def tell(self, *, standing: bool = False, **news: object) -> None:
        """Say something to the Node program. Its later lives hear what is `standing` too."""
        self.link.send({"op": "tell", "with": (news, standing)})

    def tail(self, path: str, size: int) -> str:
        return self.link.call("tail", path, size)[1].decode(errors="replace")

    def log(self, size: int) -> str:
        return self.tail(f"{self.home}/{LOG}", size)

    def close(self) -> None:
        if self.relay is not None:
            self.relay.close()
        self.link.close()

    def _sort(self, head: Head, body: bytes) -> None:
        if self.relay is not None and head["op"] in ("port", *tunnel.OPERATIONS):
            self.relay.take(head, body)
        else:
            self.on_event(head, body)

    def _execute(self, argv: Sequence[str]) -> tuple[int, str]:
        status, output = self.link.call("run", [str(word) for word in argv])
        return status, output.decode(errors="replace")

    def _unpack(self, tar: bytes) -> None:
        self.link.call("unpack", body=tar)


class Fleet(ABC):
    @abstractmethod
    def open(self, names: Sequence[str], packages: Sequence[str]) -> dict[str, ManagedHost]:
        """Provide a host for each name, with these Debian packages on it."""

    @abstractmethod
    def close(self) -> None:
        """Remove all that `open` made, also when it got only part of the way."""

    @abstractmethod
    def leave(self) -> str:
        """Keep the hosts for a person to look at, and say how to reach and remove them."""
