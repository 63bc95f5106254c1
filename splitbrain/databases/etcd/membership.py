"""Replaces one member of an etcd cluster. Each step can be repeated after an unclear answer."""

import contextlib
from collections.abc import Iterator, Sequence

from etcd3gw.exceptions import Etcd3Exception

from splitbrain.databases.etcd.member import Member


def id_if_removable(peer_url: str, others: Sequence[Member]) -> str | None:
    """Only from a whole cluster: with a member yet to join, no quorum might be left."""
    with contextlib.suppress(Etcd3Exception):
        views = [other.members() for other in others]
        ids = {each["ID"] for view in views for each in view if peer_url in each["peerURLs"]}
        named = [sum("name" in each for each in view) for view in views]
        if len(ids) == 1 and set(named) == {len(others) + 1}:
            return str(ids.pop())
    return None


def start_removing(member_id: str, others: Sequence[Member]) -> None:
    """`add` sees it through, if the cluster has no leader just now."""
    with contextlib.suppress(Etcd3Exception):
        _remove(member_id, others)


def _remove(member_id: str, others: Sequence[Member]) -> None:
    others[0].change_members("remove", {"ID": member_id}, "member not found")


def add(peer_url: str, old_id: str, others: Sequence[Member]) -> None:
    _remove(old_id, others)
    others[0].change_members("add", {"peerURLs": [peer_url]}, "already exists")
    # A new member asks any peer for its id, and must not be told the old one.
    for view in (other.members() for other in others):
        if [each["ID"] != old_id for each in view if peer_url in each["peerURLs"]] != [True]:
            raise ConnectionError("not every member has heard of the change")


@contextlib.contextmanager
def members_at(places: Sequence[tuple[str, int]]) -> Iterator[list[Member]]:
    with contextlib.ExitStack() as opened:
        yield [opened.enter_context(contextlib.closing(Member(*at, timeout=3))) for at in places]
