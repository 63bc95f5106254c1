"""The front end repeats a request, under the same identifier, until some replica responds."""

import asyncio
from collections.abc import Sequence
from itertools import count
from typing import Any

from splitbrain import Client, Failed, Node
from splitbrain.protocols.replicated.group import NO_VIEW, Position
from splitbrain.protocols.replicated.replicas import LocalRead, Request, Response
from splitbrain.protocols.transactions.plans import translate

_RETRY_PAUSE = 0.02


class FrontEnd(Client):
    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = f"{node.name}.{node.random.getrandbits(64):x}"
        self._numbers = count(1)
        self._seen: Position = (0, NO_VIEW)
        self._primary = 0

    async def setup(self) -> None:
        """A failed compare-and-set changes nothing, and yet needs the whole group."""
        await self._submit(Request(self._name, next(self._numbers), ("cas", None, (0, 0))))

    async def invoke(self, f: str, value: Any) -> Any:
        (step,), completed = translate(f, value, self._node.options)
        if f == "read" and self._node.options["reads"] == "backup":
            response = await self._read_anywhere(step[1])
        else:
            response = await self._submit(Request(self._name, next(self._numbers), step))
        self._seen = max(self._seen, response.position)
        if not response.succeeded:
            raise Failed("the register holds another value")
        return completed((response.result,))

    async def _read_anywhere(self, key: Any) -> Response:
        nodes = self._node.nodes
        while True:
            for replica in self._node.random.sample(nodes, len(nodes)):
                if response := await self._ask([replica], LocalRead(key, self._seen)):
                    return response

    async def _submit(self, request: Request) -> Response:
        nodes, active = self._node.nodes, self._node.options["scheme"] == "active"
        while not (
            response := await self._ask(nodes if active else [nodes[self._primary]], request)
        ):
            self._primary = (self._primary + 1) % len(nodes)
        return response

    async def _ask(self, replicas: Sequence[str], request: object) -> Response | None:
        """The first response, if any comes."""
        replies: asyncio.Queue[object] = asyncio.Queue()

        async def ask(replica: str) -> None:
            try:
                timeout = self._node.options["timeout"]
                replies.put_nowait(await self._node.request(replica, request, timeout))
            except TimeoutError:
                replies.put_nowait(None)

        asking = [self._node.spawn(ask(replica)) for replica in replicas]
        try:
            for _ in replicas:
                if isinstance(reply := await replies.get(), Response):
                    return reply
        finally:
            for task in asking:
                task.cancel()
        await asyncio.sleep(_RETRY_PAUSE)
        return None
