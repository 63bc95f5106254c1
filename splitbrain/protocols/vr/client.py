"""An unreplicated client (4.3.5). It says `fail` only when no commit can follow."""

from typing import Any

from splitbrain import Client, Failed, Node
from splitbrain.protocols.transactions.plans import translate
from splitbrain.protocols.transactions.steps import Step
from splitbrain.protocols.vr.action import Action, ActionAborted
from splitbrain.protocols.vr.location import Locator, group_of
from splitbrain.protocols.vr.messages import (
    Abort,
    ActionCommitted,
    LeaseRead,
    ReadyCommit,
    Refused,
    Returned,
    RunAction,
    StartAction,
    Started,
)
from splitbrain.protocols.vr.records import COORDINATOR, Topaction

# Seconds to look for the coordinator, and to wait for its decision.
_START_PATIENCE, _COMMIT_PATIENCE = 0.6, 1.8


class VrClient(Client):
    def __init__(self, node: Node, action: type[Action]) -> None:
        self._node, self._action = node, action
        self._locator = Locator(node)
        self._groups: int = node.options["groups"]

    async def setup(self) -> None:
        """Wait until every group has a view."""
        await self.transact(tuple(("r", key, None) for key in range(self._groups)))

    async def invoke(self, f: str, value: Any) -> Any:
        plan, completed = translate(f, value, self._node.options)
        return completed(await self.transact(plan))

    async def transact(self, plan: tuple[Step, ...]) -> tuple[Any, ...]:
        options = self._node.options
        if options["reads"] == "lease" and (results := await self._read_on_lease(plan)):
            return results
        top, coordinator = await self._start()
        if options["client"] == "replicated":
            return await self._decision(coordinator, RunAction(COORDINATOR, top, plan))
        action = self._action(self._node, self._locator, top)
        try:
            results = await action.run(plan)
        except ActionAborted as reason:
            action.abort()
            self._node.send(coordinator, Abort(COORDINATOR, top, ()))
            raise Failed(str(reason)) from None
        await self._decision(coordinator, ReadyCommit(COORDINATOR, top, action.aborts, action.pset))
        return results

    async def _read_on_lease(self, plan: tuple[Step, ...]) -> tuple[Any, ...] | None:
        if not plan or any(handler != "r" for handler, _, _ in plan):
            return None
        keys = tuple(key for _, key, _ in plan)
        group = group_of(keys[0], self._groups)
        if any(group_of(key, self._groups) != group for key in keys):
            return None
        reply = await self._locator.ask(group, LeaseRead(group, keys))
        return reply.results if type(reply) is Returned else None

    async def _start(self) -> tuple[Topaction, str]:
        deadline = self._node.monotonic() + _START_PATIENCE
        while self._node.monotonic() < deadline:
            if (at := await self._locator.find(COORDINATOR)) is not None:
                reply = await self._locator.ask(COORDINATOR, StartAction(COORDINATOR), at)
                if type(reply) is Started and at.primary is not None:
                    return reply.top, at.primary
        raise Failed("the coordinator is unavailable")

    async def _decision(self, coordinator: str, request: object) -> tuple[Any, ...]:
        reply = await self._node.request(coordinator, request, _COMMIT_PATIENCE)
        if type(reply) is ActionCommitted:
            return reply.results
        if type(reply) is Refused:
            # A deposed primary goes on taking calls, and a refusal is the only sign of it.
            self._locator.forget()
            raise Failed(reply.reason)
        # The network may have delivered a copy of the request before the view changed.
        raise ConnectionError("the coordinator's view changed")
