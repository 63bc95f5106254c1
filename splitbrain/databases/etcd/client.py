"""The register and list-append workloads on etcd."""

from typing import Any

from splitbrain import BlockingClient
from splitbrain.databases.etcd.member import Member, has_revision, has_value


class EtcdClient(BlockingClient):
    """It stays with one member, so that a partition leaves clients on both sides."""

    def __init__(self, member: Member, *, serializable: bool) -> None:
        self._member, self._serializable = member, serializable

    def setup(self) -> None:
        # A linearizable read succeeds once there is a leader.
        self._member.read([0])

    def invoke(self, f: str, value: Any) -> Any:
        if f == "txn":
            return self._transact(value)
        key, argument = value
        if f == "read":
            return [key, self._member.read([key], serializable=self._serializable)[key].value]
        if f == "cas":
            self._member.write({key: argument[1]}, [has_value(key, argument[0])])
        else:
            self._member.write({key: argument})
        return value

    def close(self) -> None:
        self._member.close()

    def _transact(self, steps: list[Any]) -> list[Any]:
        """etcd cannot append, so read every key, and write only if none has changed since."""
        before = self._member.read((key for _, key, _ in steps), serializable=self._serializable)
        lists = {key: stored.value or [] for key, stored in before.items()}
        done, changed = [], {}
        for f, key, element in steps:
            if f == "append":
                lists[key] = changed[key] = [*lists[key], element]
            done.append([f, key, element if f == "append" else lists[key]])
        if changed:
            unchanged = [has_revision(key, stored.revision) for key, stored in before.items()]
            self._member.write(changed, unchanged)
        return done
