"""Asks the Sentinels who is primary."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import redis

from splitbrain import Failed, Host
from splitbrain.databases.redis.link import Link
from splitbrain.databases.redis.names import GROUP, SENTINEL_PORT


class Opinion(NamedTuple):
    epoch: int
    primary: str
    peers: int


class Sentinels:
    def __init__(self, hosts: Sequence[Host]) -> None:
        self._links = [Link(host, SENTINEL_PORT, timeout=0.5) for host in hosts]

    def opinions(self) -> Iterator[Opinion]:
        """Of those that answer, in the order of the hosts."""
        for link in self._links:
            try:
                words = link.call("SENTINEL", "MASTER", GROUP)
                # During a failover this names the new primary sooner than the line above does.
                address, _ = link.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", GROUP)
            except (Failed, redis.RedisError):
                continue
            state = dict(zip(words[::2], words[1::2], strict=True))
            yield Opinion(int(state["config-epoch"]), address, int(state["num-other-sentinels"]))

    def nearest_primary(self) -> str:
        for opinion in self.opinions():
            return opinion.primary
        raise Failed("no Sentinel answers")

    def newest_primary(self) -> str:
        """The one of the latest failover. All Sentinels come round to it."""
        opinions = list(self.opinions())
        if len(opinions) <= len(self._links) // 2:
            raise Failed("no majority of the Sentinels answers")
        return max(opinions).primary

    def close(self) -> None:
        for link in self._links:
            link.close()
