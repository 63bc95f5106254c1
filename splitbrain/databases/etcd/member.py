"""Requests to one etcd member, through etcd3gw, which sends each only once."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import Etcd3Exception

from splitbrain import Failed


class Stored(NamedTuple):
    value: Any
    revision: int


class Member:
    def __init__(self, address: str, port: int, timeout: float) -> None:
        self._driver = Etcd3Client(address, port, timeout=timeout, api_path="/v3/")
        # A proxy from the environment might send a request twice.
        self._driver.session.trust_env = False

    def read(self, keys: Iterable[int], *, serializable: bool = False) -> dict[int, Stored]:
        """All at one revision. A key that does not exist is None at revision 0."""
        found = dict.fromkeys(keys, Stored(None, 0))
        ranges = [
            {"request_range": {"key": _encoded(key), "serializable": serializable}} for key in found
        ]
        try:
            answer = self._transact((), ranges)
        except Etcd3Exception as error:
            # fail: a read changes nothing.
            raise Failed(_describe(error)) from error
        for response in answer["responses"]:
            for pair in response["response_range"].get("kvs", ()):
                stored = Stored(_decoded(pair["value"]), int(pair["mod_revision"]))
                found[_decoded(pair["key"])] = stored
        return found

    def write(self, values: Mapping[int, Any], only_if: Sequence[Mapping[str, Any]] = ()) -> None:
        puts = [
            {"request_put": {"key": _encoded(key), "value": _encoded(value)}}
            for key, value in values.items()
        ]
        try:
            answer = self._transact(only_if, puts)
        except Etcd3Exception as error:
            if _was_refused(error):
                # fail: nothing listened, so nothing was sent.
                raise Failed("connection refused") from error
            # info: after a timeout, a broken connection or a change of leader, the proposal may
            # still commit. ConnectionFailedError covers those too, whatever its name says.
            raise ConnectionError(_describe(error)) from error
        if not answer.get("succeeded"):
            # fail: etcd ran the transaction's other branch, which is empty.
            raise Failed("the comparison did not hold")

    def term_as_leader(self) -> int | None:
        """None unless it answers, and believes that it leads."""
        try:
            status: Any = self._driver.status()
        except Etcd3Exception:
            return None
        leads = status.get("leader") == status["header"]["member_id"]
        return int(status["raftTerm"]) if leads else None

    def members(self) -> list[dict[str, Any]]:
        """As far as this one knows. One that was added and has not started has no name."""
        return [dict(each) for each in self._driver.members()]

    def change_members(self, verb: str, change: Mapping[str, Any], done_already: str) -> None:
        try:
            self._driver.post(self._driver.get_url(f"/cluster/member/{verb}"), json=change)
        except Etcd3Exception as error:
            if done_already not in _describe(error):
                raise

    def close(self) -> None:
        self._driver.session.close()

    def _transact(self, compare: Sequence[Any], success: Sequence[Any]) -> Any:
        return self._driver.transaction({"compare": compare, "success": success})


def has_value(key: int, value: Any) -> dict[str, Any]:
    return {"key": _encoded(key), "target": "VALUE", "result": "EQUAL", "value": _encoded(value)}


def has_revision(key: int, revision: int) -> dict[str, Any]:
    return {"key": _encoded(key), "target": "MOD", "result": "EQUAL", "mod_revision": revision}


def _encoded(value: Any) -> str:
    return b64encode(json.dumps(value).encode()).decode()


def _decoded(text: str) -> Any:
    return json.loads(b64decode(text))


def _was_refused(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ConnectionRefusedError):
        error = error.__cause__ or error.__context__
    return error is not None


def _describe(error: Etcd3Exception) -> str:
    return "connection refused" if _was_refused(error) else error.detail_text or repr(error)
