"""Starts an etcd member on each node."""

import contextlib
from collections.abc import Mapping, Sequence

from splitbrain import BlockingClient, ForeignSystem, Host, Option, Options, Promise
from splitbrain.databases.account import AS_NOBODY, hand_over_data
from splitbrain.databases.driver import require_driver

_PEER_PORT = 22380
# A new member gives up if no peer answers its first question, and has stored nothing by then.
_UNTIL_JOINED = 'until "$@"; do s=$?; [ -d data/etcd/member/wal ] && exit $s; sleep 0.2; done'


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
    # An election takes one to two seconds, and after a split vote a second one follows.
    pace = 2.5
    has_primaries = True

    def __init__(self) -> None:
        self._peer_urls: dict[str, str] = {}
        # The id that each node had when it was last removed.
        self._old_ids: dict[str, str] = {}

    def promise(self, options: Options) -> Promise:
        # Serializable reads are held to the same model, to show what they give up.
        faults = ("kill", "pause", "partition", "packet", "power")
        return Promise(faults=faults, recovery_time=30.0)

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        require_driver("etcd3gw", "etcd")

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        self._peer_urls[host.name] = _url(host, _PEER_PORT)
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
            "initial-cluster-state": "existing" if host.name in self._old_ids else "new",
            # It would refuse a new member for five seconds after any lost connection.
            "strict-reconfig-check": "false",
            "logger": "zap",
        }
        patient = ["sh", "-c", _UNTIL_JOINED, "sh"] * (host.name in self._old_ids)
        flags = (f"--{name}={value}" for name, value in settings.items())
        return [[*AS_NOBODY, *patient, "etcd", *flags]]

    def remove_member(self, host: Host, hosts: Mapping[str, Host], options: Options) -> bool:
        from splitbrain.databases.etcd import membership

        with membership.members_at(self._others(host, hosts)) as others:
            if old := membership.id_if_removable(self._peer_urls[host.name], others):
                self._old_ids[host.name] = old
                membership.start_removing(old, others)
        return old is not None

    def add_member(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        from splitbrain.databases.etcd import membership

        with membership.members_at(self._others(host, hosts)) as others:
            membership.add(self._peer_urls[host.name], self._old_ids[host.name], others)
        host.run("sh", "-c", "rm -rf data/etcd && sync -f data")

    def _others(self, host: Host, hosts: Mapping[str, Host]) -> list[tuple[str, int]]:
        return [each.endpoint(self.port) for name, each in hosts.items() if name != host.name]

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
