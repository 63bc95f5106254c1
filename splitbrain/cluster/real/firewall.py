"""Partitions and packet faults as nft rules, in a table of the run's own."""

from collections.abc import Mapping
from ipaddress import ip_address

from splitbrain.cluster.condition import Impairment, Link
from splitbrain.cluster.real.agent.frames import COPY_MARK, QUEUE_CHAIN
from splitbrain.cluster.real.managed import ManagedHost


def table(run_id: str) -> str:
    return f"inet splitbrain_{run_id}"


def source(address: str) -> str:
    return f"{'ip6' if ip_address(address).version == 6 else 'ip'} saddr {address}"


def holds_packets(harm: Impairment) -> bool:
    return bool(harm.delay or harm.jitter or harm.duplication)


def ruleset(
    host: ManagedHost,
    hosts: Mapping[str, ManagedHost],
    cut: frozenset[Link],
    impaired: Mapping[str, Impairment],
    port: int | None,
) -> str:
    """One atomic script that drops what `host` must not receive.

    With `port`, a link cut in one direction loses only connections to that port. TCP needs its
    acknowledgements, so dropping those too would cut both directions.
    """
    rules = [f"{expression} accept" for expression in host.spared]
    for sender, other in hosts.items():
        sent = source(other.address)
        if (sender, host.name) in cut:
            one_way = port is not None and (host.name, sender) not in cut
            rules.append(f"{sent} tcp dport {port} drop" if one_way else f"{sent} drop")
        elif (harm := impaired.get(sender)) and sender != host.name:
            if harm.loss:
                rules.append(f"{sent} numgen random mod 1000 < {round(harm.loss * 1000)} drop")
            if holds_packets(harm):
                rules.append(f"{sent} meta mark != {COPY_MARK} jump {QUEUE_CHAIN}")
    name = table(host.run_id)
    script = [
        f"add table {name}",
        f"add chain {name} faults {{ type filter hook input priority -10 ; }}",
        f"flush chain {name} faults",
        *(f"add rule {name} faults {rule}" for rule in rules),
    ]
    return " ; ".join(script)
