"""Sets up and starts a Redis server and a Sentinel on each node."""

import contextlib
import socket
from collections.abc import Mapping, Sequence

from splitbrain import (
    BlockingClient,
    Failed,
    ForeignSystem,
    Host,
    Option,
    Options,
    Promise,
    UsageError,
)
from splitbrain.databases.account import AS_NOBODY, hand_over_data, password
from splitbrain.databases.driver import require_driver
from splitbrain.databases.redis.names import GROUP, SENTINEL_PORT, SERVER_PORT


class Redis(ForeignSystem):
    """Redis 7.0: a primary, its replicas, and Sentinels that replace it."""

    workloads = ("set",)
    options = {
        "down-after": Option(
            1.0, "Seconds of silence after which a Sentinel suspects a server.", minimum=0.1
        ),
    }
    packages = ("redis-server",)
    port = SERVER_PORT
    node_count = 3
    # A failover takes about three seconds, and a fault has to outlast it.
    pace = 4.0
    has_primaries = True

    def __init__(self) -> None:
        # Sentinels name a server by its own address, which a client's `Host` may not have.
        self._addresses: dict[str, str] = {}

    def promise(self, options: Options) -> Promise:
        # Replication is asynchronous, so any fault that causes a failover may lose writes.
        # A Sentinel that was paused starts none for 30 s.
        return Promise(faults=(), recovery_time=60.0)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if len(nodes) < 3:
            raise UsageError("redis needs at least 3 nodes, so that Sentinels can outvote one")
        require_driver("redis", "redis")

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        self._addresses[host.name] = host.address
        first, *others = hosts.values()
        secret, down_after = password(host), round(options["down-after"] * 1000)
        common = [
            f"bind {host.address}",
            f"bind-source-addr {host.address}",
            f"dir {host.directory}/data",
            f"requirepass {secret}",
        ]
        server = [
            f"port {SERVER_PORT}",
            f"masterauth {secret}",
            "appendonly yes",
            # Waiting on a busy disk could set off a failover, and nothing here is promised.
            "appendfsync no",
            'save ""',
            "repl-diskless-sync-delay 0",
            *([] if host is first else [f"replicaof {first.address} {SERVER_PORT}"]),
        ]
        sentinel = [
            f"port {SENTINEL_PORT}",
            f"sentinel monitor {GROUP} {first.address} {SERVER_PORT} {len(hosts) // 2 + 1}",
            f"sentinel auth-pass {GROUP} {secret}",
            f"sentinel down-after-milliseconds {GROUP} {down_after}",
            f"sentinel failover-timeout {GROUP} {down_after + 1000}",
            # Left alone, a Sentinel looks for replicas only every ten seconds.
            *(f"sentinel known-replica {GROUP} {each.address} {SERVER_PORT}" for each in others),
        ]
        # Both programs rewrite their file, and so remember a failover when they restart.
        for name, lines in (("server", server), ("sentinel", sentinel)):
            host.write(f"data/{name}.conf", "\n".join([*common, *lines, ""]), 0o600)
        hand_over_data(host)

    def commands(
        self, host: Host, hosts: Mapping[str, Host], options: Options
    ) -> Sequence[Sequence[str]]:
        return [
            [*AS_NOBODY, "redis-server", "data/server.conf"],
            [*AS_NOBODY, "redis-server", "data/sentinel.conf", "--sentinel"],
        ]

    def is_serving(self, host: Host) -> bool:
        with contextlib.suppress(OSError):
            socket.create_connection(host.endpoint(SENTINEL_PORT), timeout=1).close()
            return super().is_serving(host)
        return False

    def primaries(self, hosts: Mapping[str, Host], options: Options) -> Sequence[str]:
        from splitbrain.databases.redis.sentinels import Sentinels

        with contextlib.closing(Sentinels(list(hosts.values()))) as sentinels:
            try:
                address = sentinels.newest_primary()
            except Failed:
                return []
        return [name for name in hosts if self._addresses[name] == address]

    def client(self, host: Host, hosts: Mapping[str, Host], options: Options) -> BlockingClient:
        from splitbrain.databases.redis.client import RedisClient

        return RedisClient({self._addresses[each.name]: each for each in (host, *hosts.values())})
