"""One connection to a server or a Sentinel."""

from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from splitbrain import Failed, Host
from splitbrain.databases.account import password


class Link:
    """It sends each command once. `redis.Redis` would send it again after a lost answer."""

    def __init__(self, host: Host, port: int, timeout: float) -> None:
        address, port = host.endpoint(port)
        self._connection: Any = redis.Connection(  # type: ignore[no-untyped-call]
            host=address,
            port=port,
            password=password(host),
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
            decode_responses=True,
        )

    def call(self, *command: str | int) -> Any:
        try:
            self._connection.connect()
        except redis.RedisError as error:
            # fail: the command was not sent.
            self.close()
            raise Failed(str(error)) from error
        self._connection.send_command(*command)
        return self._connection.read_response()

    def close(self) -> None:
        self._connection.disconnect()
