"""The client runs a transaction's steps itself. It says `fail` only when no commit can follow."""

import zlib
from itertools import count
from typing import Any

from splitbrain import Client, Failed, Node
from splitbrain.protocols.transactions.plans import translate
from splitbrain.protocols.transactions.steps import Path, Step
from splitbrain.protocols.twophase.control import LONGEST_WAIT, Conflict
from splitbrain.protocols.twophase.messages import (
    AbortTransaction,
    Call,
    CloseTransaction,
    OpenTransaction,
    Refused,
    Tid,
    coordinator_of,
)

# Seconds after which a transaction makes no more calls, so that it can end as a sure failure.
_PATIENCE = 1.5


def server_of(key: Any, nodes: tuple[str, ...]) -> str:
    return nodes[(key if isinstance(key, int) else zlib.crc32(repr(key).encode())) % len(nodes)]


class TwoPhaseClient(Client):
    def __init__(self, node: Node) -> None:
        self._node = node

    async def setup(self) -> None:
        await Run(self._node).transact(
            tuple(("r", at, None) for at in range(len(self._node.nodes)))
        )

    async def invoke(self, f: str, value: Any) -> Any:
        plan, completed = translate(f, value, self._node.options)
        return completed(await Run(self._node).transact(plan))


class Run:
    """One top-level transaction."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._timeout: float = node.options["timeout"]
        self._deadline = node.monotonic() + _PATIENCE
        self._calls = count(1)
        self._aborts: tuple[Path, ...] = ()
        self._visited: dict[str, None] = {}

    async def transact(self, plan: tuple[Step, ...]) -> tuple[Any, ...]:
        try:
            top = await self._open(OpenTransaction())
        except Conflict as reason:
            raise Failed(str(reason)) from None
        try:
            results = await self._steps(plan, top, top, ())
        except Conflict as reason:
            abort = AbortTransaction(top, tuple(self._visited), reason.seen)
            self._node.send(coordinator_of(top), abort)
            raise Failed(str(reason)) from None
        close = CloseTransaction(top)
        outcome = await self._node.request(coordinator_of(top), close, 4 * self._timeout)
        if isinstance(outcome, Refused):
            raise Failed(outcome.reason)
        if not outcome:
            raise ConnectionError("the coordinator no longer knows the transaction")
        return results

    async def _steps(
        self, plan: tuple[Step, ...], top: Tid, tid: Tid, path: Path
    ) -> tuple[Any, ...]:
        results = []
        for place, step in enumerate(plan, 1):
            if step[0] == "sub":
                results.append(await self._subtransaction(step, top, tid, (*path, place)))
                continue
            server = server_of(step[1], self._node.nodes)
            self._visited[server] = None
            call = Call(top, next(self._calls), tid, path, self._aborts, step)
            results.append((await self._ask(server, call, LONGEST_WAIT + 1)).result)
        return tuple(results)

    async def _subtransaction(
        self, step: Step, top: Tid, parent: Tid, path: Path
    ) -> tuple[Any, ...]:
        _, commits, plan = step
        tid = await self._open(OpenTransaction(top, parent, path))
        results = await self._steps(plan, top, tid, path)
        if not await self._ask(coordinator_of(tid), CloseTransaction(tid, commits), 2):
            raise Conflict("a subtransaction or its parent was lost")
        if not commits:
            self._aborts += (path,)
        return results

    async def _open(self, request: OpenTransaction) -> Tid:
        tid: Tid = await self._ask(self._node.random.choice(self._node.nodes), request, 1)
        return tid

    async def _ask(self, server: str, request: object, timeouts: int) -> Any:
        if self._node.monotonic() > self._deadline:
            raise Conflict("the transaction took too long")
        try:
            reply = await self._node.request(server, request, timeouts * self._timeout)
        except TimeoutError:
            raise Conflict(f"{server} did not answer") from None
        if isinstance(reply, Refused):
            raise Conflict(reply.reason, reply.seen)
        return reply
