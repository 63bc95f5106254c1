"""The front end (3.1): it keeps a client's label, names its calls and picks replicas."""

import asyncio
import contextlib
from typing import Any

from splitbrain import Client, Failed, Node
from splitbrain.protocols.lazy.messages import (
    Call,
    FetchLetter,
    Letter,
    Query,
    Reply,
    WhoIsPrimary,
)
from splitbrain.protocols.lazy.records import (
    CAUSAL,
    FORCED,
    IMMEDIATE,
    Ack,
    Operation,
    Timestamp,
    Update,
    merge,
)
from splitbrain.protocols.lazy.replica import PATIENCE

_KINDS = {"send-mail": CAUSAL, "add-user": FORCED, "delete-at-once": IMMEDIATE}
_TRIES = 3
_TIMEOUT = PATIENCE + 0.3


class FrontEnd(Client):
    def __init__(self, node: Node) -> None:
        self._node = node
        self._zero: Timestamp = (0,) * (len(node.nodes) + 1)
        self.label = self._zero
        # A front end that replaces another starts later, so the time serves as its crash count.
        self._life, self._calls = node.monotonic(), 0
        self._ack: Ack | None = None
        self._time = 0.0
        self._home = node.nodes[int(node.name.removeprefix("c")) % len(node.nodes)]
        self._primary: str | None = None
        self._last_updated = self._home

    async def setup(self) -> None:
        """Wait until every replica has its journal and knows the primary."""
        for replica in self._node.nodes:
            reply = await self._node.request(replica, Query(self._zero, (), None), _TIMEOUT)
            if reply.primary is None:
                raise Failed(f"{replica} knows no primary")

    async def invoke(self, f: str, value: Any) -> Any:
        node = self._node
        if f in _KINDS:
            await self._update(_KINDS[f], (value[0], value[1]))
            return value
        if f == "read-mail":
            return await self._query(value)
        if f == "read-replica":
            reply = await self._ask(value[0], Query(self._zero, _boxes(value[1]), None))
            return [value[0], _filled(value[1], reply)]
        relay = node.random.choice(node.nodes)
        if f == "tell":
            await node.request(relay, Letter(value, self.label), _TIMEOUT)
            return value
        letter = await self._ask(relay, FetchLetter())
        if letter is None:
            raise Failed("no letter came")
        self.receive(letter)
        return letter.token

    def receive(self, letter: Letter) -> None:
        self.label = merge(self.label, letter.label)

    async def _query(self, steps: list[Any]) -> list[Any]:
        node = self._node
        replicas = (
            self._home,
            self._last_updated,
            *node.random.sample(node.nodes, len(node.nodes)),
        )
        for replica in list(dict.fromkeys(replicas))[:_TRIES]:
            reply = await self._ask(replica, Query(self.label, _boxes(steps), self._ack))
            if reply is not None and reply.label is not None:
                self._home, self._primary, self._ack = replica, reply.primary, None
                self.label = merge(self.label, reply.label)
                break
        return _filled(steps, reply)

    async def _update(self, kind: str, op: Operation) -> None:
        self._calls += 1
        cid = (self._node.name, (self._life, self._calls))
        maybe_taken = False
        try:
            for _ in range(_TRIES):
                if (replica := await self._replica_for(kind)) is None:
                    break
                update = Update(kind, self.label, op, cid, self._now())
                maybe_taken |= kind == CAUSAL and self._hedge(update)
                reply = await self._ask(replica, Call(update, self._ack, self._home))
                if type(reply) is Reply and reply.label is not None:
                    self.label, self._last_updated = merge(self.label, reply.label), replica
                    return self._straggle(update)
                maybe_taken |= type(reply) is not Reply
                self._primary = None
                if kind == CAUSAL and replica == self._home:
                    self._move_home()
        finally:
            self._ack = Ack(cid, self._now())
        if maybe_taken:
            raise TimeoutError("no replica confirmed the update")
        raise Failed(f"no replica in reach can run a {kind} update")

    async def _replica_for(self, kind: str) -> str | None:
        if kind == CAUSAL:
            return self._home
        if self._primary is None:
            await self._ask(self._home, WhoIsPrimary())
        return self._primary

    async def _ask(self, replica: str, request: object) -> Any:
        reply = None
        with contextlib.suppress(TimeoutError):
            reply = await self._node.request(replica, request, _TIMEOUT)
        if replica == self._home and type(reply) is Reply:
            self._primary = reply.primary
        elif replica == self._home and reply is None:
            self._move_home()
        return reply

    def _move_home(self) -> None:
        others = [name for name in self._node.nodes if name != self._home]
        self._home, self._primary = self._node.random.choice(others or [self._home]), None

    def _hedge(self, update: Update) -> bool:
        """Now and then, send the update to a second replica as well."""
        node = self._node
        if hedged := node.random.random() < node.options["duplicates"]:
            node.send(node.random.choice(node.nodes), Call(update, None, self._home))
        return bool(hedged)

    def _straggle(self, update: Update) -> None:
        """Faults spare a client's links, so the late copy that a network may make is made here."""
        node = self._node
        if node.random.random() < node.options["duplicates"]:
            delay = node.random.uniform(0, 2 * node.options["delta"])
            replica = node.random.choice(node.nodes)
            asyncio.get_running_loop().call_later(
                delay, node.send, replica, Call(update, None, self._home)
            )

    def _now(self) -> float:
        self._time = max(self._time, self._node.time())
        return self._time


def relay_letters(node: Node) -> None:
    """Clients cannot dial each other, so each node holds the last letter. No replica reads it."""
    held = [Letter(None, (0,) * (len(node.nodes) + 1))]

    def keep(_: str, letter: Letter) -> bool:
        held[0] = letter
        return True

    node.on(Letter, keep)
    node.on(FetchLetter, lambda *_: held[0])


def _boxes(steps: list[Any]) -> tuple[int, ...]:
    return tuple(box for _, box, _ in steps)


def _filled(steps: list[Any], reply: Reply | None) -> list[Any]:
    if reply is None:
        raise Failed("no replica answered")
    if reply.label is None:
        raise Failed("the replica cannot yet cover the label")
    return [["r", box, list(seen)] for box, seen in zip(_boxes(steps), reply.value, strict=True)]
