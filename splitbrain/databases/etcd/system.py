"""Starts an etcd member on each node."""

import contextlib
from collections.abc import Mapping, Sequence

from splitbrain import BlockingClient, ForeignSystem, Host, Option, Options, Promise
from splitbrain.databases.account import AS_NOBODY, hand_over_data
from splitbrain.databases.driver import require_driver

_PEER_PORT = 22380


class Etcd(ForeignSystem):
    """etcd 3.4, a Raft group."""

    workloads = ("register", "list-append")
    options = {
        "reads": Option(
            "linearizable",
            "With serializable, a member answers reads from its own copy, which may be stale.",
            choices=("linearizable", "serializable"),
        ),
    }
    packages = ("etcd-server",)
    port = 22379
    node_count = 3
    # An election takes one to two seconds.
    pace = 1.5
    has_primaries = True

    def promise(self, options: Options) -> Promise:
        # Serializable reads are held to the same model, to show what they give up.
        return Promise(faults=("kill", "pause", "partition", "packet:loss"), recovery_time=30.0)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        require_driver("etcd3gw", "etcd")

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        hand_over_data(host)

    def commands(
        self, host: Host, hosts: Mapping[str, Host], options: Options
    ) -> Sequence[Sequence[str]]:
        members = (f"{name}={_url(each, _PEER_PORT)}" for name, each in hosts.items())
        settings = {
            "name": host.name,
            "data-dir": "data/etcd",
            "listen-client-urls": _url(host, self.port),
            "advertise-client-urls": _url(host, self.port),
            "listen-peer-urls": _url(host, _PEER_PORT),
            "initial-advertise-peer-urls": _url(host, _PEER_PORT),
            "initial-cluster": ",".join(members),
            "initial-cluster-token": host.run_id,
            "logger": "zap",
        }
        return [[*AS_NOBODY, "etcd", *(f"--{name}={value}" for name, value in settings.items())]]

    def primaries(self, hosts: Mapping[str, Host], options: Options) -> Sequence[str]:
        from splitbrain.databases.etcd.member import Member

        terms = {}
        for name, host in hosts.items():
            with contextlib.closing(Member(*host.endpoint(self.port), timeout=0.5)) as member:
                if term := member.term_as_leader():
                    terms[name] = term
        return [name for name, term in terms.items() if term == max(terms.values())]

    def client(self, host: Host, hosts: Mapping[str, Host], options: Options) -> BlockingClient:
        from splitbrain.databases.etcd.client import EtcdClient
        from splitbrain.databases.etcd.member import Member

        # Within `op_timeout`, so that a read which gets no answer is still known to have failed.
        member = Member(*host.endpoint(self.port), timeout=0.75 * self.op_timeout)
        return EtcdClient(member, serializable=options["reads"] == "serializable")


def _url(host: Host, port: int) -> str:
    address = f"[{host.address}]" if ":" in host.address else host.address
    return f"http://{address}:{port}"
