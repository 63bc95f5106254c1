"""Starts a NATS server with JetStream on each node."""

import asyncio
import json
from collections.abc import Mapping, Sequence

from splitbrain import Client, ForeignSystem, Host, Options, Promise, UsageError
from splitbrain.databases.account import AS_NOBODY, hand_over_data, password
from splitbrain.databases.driver import require_driver

_ROUTE_PORT = 26222
_MOST_REPLICAS = 5
_LONGEST_LOG = 500


class Nats(ForeignSystem):
    """NATS 2.9: a JetStream stream in files, with a replica on each node."""

    workloads = ("log",)
    packages = ("nats-server",)
    port = 24222
    node_count = 3
    # An election begins after up to nine seconds of silence, and may need a second round.
    pace = 10.0
    has_primaries = True
    # For reading a whole log on a busy machine. The client gives up sooner on any one request.
    op_timeout = 15.0

    def promise(self, options: Options) -> Promise:
        # It acknowledges a message before it syncs it, so it cannot promise `power`.
        return Promise(faults=("kill", "partition"), recovery_time=30.0)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if len(nodes) > _MOST_REPLICAS:
            raise UsageError(f"nats keeps a stream on at most {_MOST_REPLICAS} nodes")
        if options["max-writes-per-key"] > _LONGEST_LOG:
            raise UsageError(
                f"nats reads a log one record at a time, so max-writes-per-key must be at most"
                f" {_LONGEST_LOG}"
            )
        require_driver("nats", "nats")

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        secret = password(host)
        settings: dict[str, object] = {
            "server_name": host.name,
            "listen": _at(host, self.port),
            "authorization": {"token": secret},
            "jetstream": {"store_dir": f"{host.directory}/data"},
        }
        if len(hosts) > 1:
            others = (each for name, each in hosts.items() if name != host.name)
            settings["cluster"] = {
                "name": "splitbrain",
                "listen": _at(host, _ROUTE_PORT),
                "no_advertise": True,
                "authorization": {"user": "route", "password": secret},
                "routes": [f"nats://route:{secret}@{_at(each, _ROUTE_PORT)}" for each in others],
            }
        host.write("data/nats.conf", json.dumps(settings, indent=2, ensure_ascii=False), 0o600)
        hand_over_data(host)

    def commands(
        self, host: Host, hosts: Mapping[str, Host], options: Options
    ) -> Sequence[Sequence[str]]:
        return [[*AS_NOBODY, "/usr/sbin/nats-server", "--config", "data/nats.conf"]]

    def primaries(self, hosts: Mapping[str, Host], options: Options) -> Sequence[str]:
        from splitbrain.databases.nats.client import NatsClient

        async def ask(host: Host) -> str | None:
            client = NatsClient(host.endpoint(self.port), password(host), (), wait=0.4)
            try:
                return await client.leader()
            finally:
                await client.close()

        async def ask_all() -> list[str | None]:
            return await asyncio.gather(*map(ask, hosts.values()))

        named = asyncio.run(ask_all())
        return [name for name in hosts if named.count(name) > len(hosts) / 2]

    def client(self, host: Host, hosts: Mapping[str, Host], options: Options) -> Client:
        from splitbrain.databases.nats.client import NatsClient

        return NatsClient(host.endpoint(self.port), password(host), [*hosts.values()], wait=1.5)


def _at(host: Host, port: int) -> str:
    return f"[{host.address}]:{port}" if ":" in host.address else f"{host.address}:{port}"
