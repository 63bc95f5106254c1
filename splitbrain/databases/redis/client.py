"""The set workload on Redis, through redis-py."""

from collections.abc import Mapping
from typing import Any

import redis

from splitbrain import BlockingClient, Failed, Host
from splitbrain.databases.redis.link import Link
from splitbrain.databases.redis.names import SERVER_PORT
from splitbrain.databases.redis.sentinels import Sentinels

_KEY = "set"
_REFUSALS = (
    redis.ReadOnlyError,  # READONLY: a replica turns a write down before running it
    redis.BusyLoadingError,  # LOADING: so does a server that is still reading its data
)


class RedisClient(BlockingClient):
    """`hosts` go by the addresses that Sentinels know them under, the client's home first."""

    def __init__(self, hosts: Mapping[str, Host]) -> None:
        self._sentinels = Sentinels(list(hosts.values()))
        self._servers = {at: Link(host, SERVER_PORT, timeout=1.5) for at, host in hosts.items()}

    def setup(self) -> None:
        """Until all have met, a fault would find nobody able to take over."""
        others = len(self._servers) - 1
        if [each.peers for each in self._sentinels.opinions()] != [others] * (others + 1):
            raise Failed("the Sentinels have not all found each other")
        roles = [server.call("ROLE") for server in self._servers.values()]
        if sum(role[0] == "slave" and role[3] == "connected" for role in roles) != others:
            raise Failed("the replicas are not all in step")

    def invoke(self, f: str, value: Any) -> Any:
        return self._add(value) if f == "add" else self._read()

    def close(self) -> None:
        self._sentinels.close()
        for server in self._servers.values():
            server.close()

    def _add(self, element: int) -> int:
        """It trusts the nearest Sentinel, as an application on that machine would."""
        server = self._servers[self._sentinels.nearest_primary()]
        try:
            server.call("SADD", _KEY, element)
        except _REFUSALS as error:
            raise Failed(str(error)) from error
        # info: any other error, such as a timeout or a reset, may have come after the write.
        return element

    def _read(self) -> list[int]:
        """From the newest primary: a deposed one would make surviving writes look lost."""
        server = self._servers[self._sentinels.newest_primary()]
        try:
            elements, role = server.call("SMEMBERS", _KEY), server.call("ROLE")[0]
        except redis.RedisError as error:
            # fail: a read changes nothing.
            raise Failed(str(error)) from error
        if role != "master":
            raise Failed("the server that the Sentinels name is a replica")
        return sorted(map(int, elements))
