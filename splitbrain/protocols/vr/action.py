"""A topaction at its client: subactions and handler calls (the first half of figure 4.5)."""

from itertools import count, groupby
from typing import Any

from splitbrain import Node
from splitbrain.protocols.transactions.steps import Path, Step, is_aborted
from splitbrain.protocols.vr.location import Locator, group_of
from splitbrain.protocols.vr.messages import Abort, Call, Refused, Returned
from splitbrain.protocols.vr.records import Pset, Topaction, Viewstamp

# After this many seconds an action makes no more calls, so that it can still end as a sure failure.
_PATIENCE = 1.0


class ActionAborted(Exception):
    """The topaction cannot go on."""


class Action:
    def __init__(self, node: Node, locator: Locator, top: Topaction) -> None:
        self.top = top
        self.aborts: tuple[Path, ...] = ()
        self._node, self._locator = node, locator
        self._deadline = node.monotonic() + _PATIENCE
        self._returned: list[tuple[Path, str, Viewstamp]] = []
        self._visited: dict[Path, str] = {}

    @property
    def pset(self) -> Pset:
        """For each group and view, the last viewstamp of a call that committed to the top."""
        last = {
            (group, stamp[0]): stamp
            for path, group, stamp in self._returned
            if not self.aborts or not is_aborted(path, self.aborts)
        }
        return tuple((group, stamp) for (group, _), stamp in last.items())

    async def run(self, plan: tuple[Step, ...], parent: Path = ()) -> tuple[Any, ...]:
        """Return a result for each step. Neighbouring steps at one group make one call."""
        children = count(1)
        results: list[Any] = []
        for group, neighbours in groupby(plan, self._group_of):
            if group is not None:
                results += await self._call(group, tuple(neighbours), parent, children)
                continue
            for _, commits, inner in neighbours:
                path = (*parent, next(children))
                results.append(await self.run(inner, path))
                if not commits:
                    self.abort(path)
        return tuple(results)

    def abort(self, path: Path = ()) -> None:
        """Abort a subaction, or with the empty path the topaction."""
        self.aborts = (*(each for each in self.aborts if not is_aborted(each, (path,))), path)
        inside = (group for call, group in self._visited.items() if is_aborted(call, (path,)))
        for group in dict.fromkeys(inside):
            self._locator.tell(group, Abort(group, self.top, path))

    def give_up_on_call(self, path: Path) -> None:
        """No reply came, so the call may have run. Aborting it makes a retry safe."""
        self.abort(path)

    async def _call(
        self, group: str, steps: tuple[Step, ...], parent: Path, children: "count[int]"
    ) -> tuple[Any, ...]:
        while self._node.monotonic() < self._deadline:
            if (at := await self._locator.find(group)) is None:
                continue
            path = (*parent, next(children))
            self._visited[path] = group
            call = Call(group, at.viewid, self.top, path, self.aborts, steps)
            reply = await self._locator.ask(group, call, at)
            if type(reply) is Returned:
                self._returned.append((path, group, reply.stamp))
                return reply.results
            if type(reply) is Refused:
                raise ActionAborted(reply.reason)
            self.give_up_on_call(path)
        raise ActionAborted(f"{group} is unavailable")

    def _group_of(self, step: Step) -> str | None:
        return None if step[0] == "sub" else group_of(step[1], self._node.options["groups"])
