"""The log workload on one JetStream stream, through nats-py. A key is a subject."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Sequence
from typing import Any

import nats.errors
from nats.aio.client import Client as Connection
from nats.js import JetStreamContext
from nats.js.api import StorageType
from nats.js.errors import NoStreamResponseError, NotFoundError

from splitbrain import Client, Failed, Host

STREAM = "log"
_BATCH = 16
# A read asks for each record in turn, and gets this many times the wait for one answer.
_REQUESTS_WORTH = 8
_NO_MESSAGE = 10037
_MARK = b"#"
_ERRORS = (nats.errors.Error, OSError)


class NatsClient(Client):
    """It stays with one server, so that a partition leaves clients on both sides."""

    def __init__(
        self, endpoint: tuple[str, int], token: str, hosts: Sequence[Host], wait: float
    ) -> None:
        self._endpoint, self._token, self._hosts, self._wait = endpoint, token, hosts, wait
        self._connection: Connection | None = None
        self._next: dict[str, int] = {}

    async def setup(self) -> None:
        stream = await self._connected()
        await stream.add_stream(
            name=STREAM,
            subjects=[f"{STREAM}.*"],
            storage=StorageType.FILE,
            num_replicas=len(self._hosts),
        )
        info = await stream.stream_info(STREAM)
        followers = (info.cluster and info.cluster.replicas) or []
        if sum(bool(each.current) for each in followers) < len(self._hosts) - 1:
            raise Failed("the replicas are not all in step")
        # Else a power loss takes the new stream itself, and leaves no log to read.
        await asyncio.gather(
            *(asyncio.to_thread(host.run, "sync", "-f", "data") for host in self._hosts)
        )

    async def invoke(self, f: str, value: Any) -> Any:
        stream = await self._connected()
        if f == "send":
            [[_, key, record]] = value
            return [["send", key, [await _send(stream, key, json.dumps(record).encode()), record]]]
        [[_, [key]]] = value
        try:
            async with asyncio.timeout(_REQUESTS_WORTH * self._wait):
                records = await (_read(stream, key) if f == "read" else self._poll(stream, key))
        except _ERRORS as error:
            # fail: a read changes no record, and the consumer has not moved.
            raise Failed(_describe(error)) from error
        return [["poll", {key: records}]]

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            await connection.close()

    async def leader(self) -> str | None:
        """The stream's leader, if this client's server can reach one."""
        try:
            info = await (await self._connected()).stream_info(STREAM)
        except (Failed, *_ERRORS):
            return None
        return info.cluster.leader if info.cluster else None

    async def _poll(self, stream: JetStreamContext, key: str) -> list[Any]:
        records = []
        async for offset, data in _messages(stream, key, self._next.get(key, 1)):
            if not data.startswith(_MARK):
                records.append([offset, _decoded(data)])
            if len(records) == _BATCH:
                break
        if records:
            self._next[key] = records[-1][0] + 1
        return records

    async def _connected(self) -> JetStreamContext:
        if self._connection is None or not self._connection.is_connected:
            self._connection = await _dial(*self._endpoint, self._token)
        return self._connection.jetstream(timeout=self._wait)


async def _dial(host: str, port: int, token: str) -> Connection:
    """With no reconnection, the driver neither resends nor dials what a server advertises."""
    connection, dialling = Connection(), True

    async def on_error(error: Exception) -> None:
        # Left alone, it would still try a dead server sixty times.
        if dialling:
            raise error

    url = f"nats://[{host}]:{port}" if ":" in host else f"nats://{host}:{port}"
    try:
        await connection.connect(
            url, on_error, token=token, allow_reconnect=False, connect_timeout=1
        )
    except _ERRORS as error:
        dialling = False
        await connection.close()
        raise Failed(f"no connection: {_describe(error)}") from error
    dialling = False
    return connection


async def _send(stream: JetStreamContext, key: str, data: bytes) -> int:
    try:
        return (await stream.publish(f"{STREAM}.{key}", data)).seq
    except NoStreamResponseError as error:
        # fail: the client's own server says that it passed the message to nobody.
        raise Failed("no responders") from error
    # info: any other error may have come after the leader proposed the message.


async def _read(stream: JetStreamContext, key: str) -> list[Any]:
    """A deposed leader still answers, so only a read that reaches a fresh mark is whole."""
    mark = _MARK + secrets.token_hex(8).encode()
    records: list[Any] = []
    await _send(stream, key, mark)
    async for offset, data in _messages(stream, key, 1):
        if data == mark:
            return records
        if not data.startswith(_MARK):
            records.append([offset, _decoded(data)])
    raise Failed("the server that answered is behind")


async def _messages(
    stream: JetStreamContext, key: str, offset: int
) -> AsyncIterator[tuple[int, bytes]]:
    while True:
        try:
            message = await stream.get_msg(STREAM, offset, f"{STREAM}.{key}", next=True)
        except NotFoundError as error:
            if error.err_code == _NO_MESSAGE:
                return
            raise
        assert message.seq is not None
        yield message.seq, message.data or b""
        offset = message.seq + 1


def _decoded(data: bytes) -> Any:
    """A damaged record is for the checker to see."""
    try:
        return json.loads(data)
    except ValueError:
        return repr(data)


def _describe(error: Exception) -> str:
    return str(error) or type(error).__name__
