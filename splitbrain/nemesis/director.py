"""Plays a fault plan on a cluster: begins each fault, overlays those that overlap, heals each."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from splitbrain.cluster.base import Cluster, Watcher
from splitbrain.cluster.condition import Effect, overlay
from splitbrain.errors import ClusterError
from splitbrain.nemesis.acting import Actor
from splitbrain.nemesis.base import Nemesis, acts, effects_of
from splitbrain.nemesis.fault import PRIMARIES, PRIMARY, Fault, Trigger
from splitbrain.nemesis.lookout import Lookout
from splitbrain.nemesis.roles import Roles
from splitbrain.streams import stream

_NOTHING = Effect()
_LOOKS_FOR_A_TARGET = 10


class Director:
    def __init__(
        self,
        cluster: Cluster,
        nemeses: Mapping[str, Nemesis],
        record: Callable[[str, Any], None],
        roles: Roles,
        actor: Actor,
        *,
        in_real_time: bool = False,
        needs_targets: bool = False,
        records_harm: bool = False,
    ) -> None:
        """With `needs_targets`, a fault at the primary is dropped while none is known."""
        self.failures: list[str] = []
        # How often the cluster's condition has changed.
        self.changes = 0
        self._cluster, self._nemeses = cluster, nemeses
        self._record, self._roles, self._actor = record, roles, actor
        self._records_harm = records_harm
        self._in_real_time, self._needs_targets = in_real_time, needs_targets
        self._active: dict[int, Effect] = {}
        self._condition, self._imposing = _NOTHING, 0
        self._lookout = Lookout(cluster)
        self._now = asyncio.get_running_loop().time
        self._over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    @property
    def is_acting(self) -> bool:
        return bool(self._active or self._imposing) or self._condition != _NOTHING

    async def play(self, plan: Sequence[Fault], *, drawn: bool = False) -> None:
        """Return when every fault is healed: by its own time, or early after `stop`."""
        self._origin, self._drawn = self._now(), drawn
        await asyncio.gather(*itertools.starmap(self._play_one, enumerate(plan)))

    def stop(self) -> None:
        if not self._over.done():
            self._over.set_result(None)

    async def impose(self, condition: Effect) -> bool:
        self.changes += condition != self._condition
        self._condition = condition
        self._imposing += 1
        try:
            await self._cluster.impose(condition)
        except ClusterError as error:
            self.failures.append(f"a fault could not be applied or healed: {error}")
            return False
        finally:
            self._imposing -= 1
        return True

    async def _play_one(self, number: int, planned: Fault) -> None:
        due = self._origin + planned.start
        if not await self._wait(planned.start - self._lateness(self._origin)):
            return
        if self._lacks_target(planned):
            if not await self._await_target(planned):
                return
            due = self._now()
        if planned.at is None:
            fault: Fault | None = self._roles.resolve(planned, self._cluster.nodes)
        else:
            fault = await self._strike(number, planned, planned.at)
            due = self._now()
        if fault is None:
            return
        acted, due = await self._hold(number, fault, due)
        if acts(nemesis := self._nemeses[fault.nemesis]):
            if acted is not False and (failure := await self._actor.heal(nemesis, fault)):
                self.failures.append(failure)
            if not acted and not self._drawn:
                self.failures.append(f"a {fault.nemesis} fault of the plan did not act")
            due = self._now()
        del self._active[number]
        await self.impose(overlay(self._active.values()))
        self._announce(f"stop-{fault.nemesis}", {"id": number, "took_effect": bool(acted)}, due)

    def _lacks_target(self, fault: Fault) -> bool:
        wants_primary = not {PRIMARY, PRIMARIES}.isdisjoint(fault.nodes)
        return self._needs_targets and wants_primary and not self._roles.primaries()

    async def _await_target(self, fault: Fault) -> bool:
        for _ in range(_LOOKS_FOR_A_TARGET):
            if await self._wait(0.1) and not self._lacks_target(fault):
                return True
        # A seed may draw a fault before the first election, and its other faults still count.
        if not self._drawn:
            self.failures.append(f"a {fault.nemesis} fault found no node that was known as primary")
        return False

    def _announce(self, f: str, value: dict[str, Any], due: float) -> None:
        """Call it once the change has taken hold, so that the line's time is the true one."""
        late = {"late": round(self._lateness(due), 4)} if self._in_real_time else {}
        self._record(f, value | late)

    def _lateness(self, due: float) -> float:
        return max(0.0, self._now() - due) if self._in_real_time else 0.0

    async def _strike(self, number: int, fault: Fault, at: Trigger) -> Fault | None:
        """Wait for the moment, and return the fault as it struck, or None if it never did."""
        struck: asyncio.Future[Fault] = asyncio.get_running_loop().create_future()

        def strike(node: str, moment: str, name: str) -> None:
            # This runs inside the node's step, so the fault acts before its next instruction.
            if not self._over.done():
                aimed = replace(fault, at=replace(at, moment=moment, name=name))
                aimed = self._roles.resolve(aimed, self._cluster.nodes, node)
                self._active[number] = next(self._phases(aimed))[0]
                self._cluster.impose_now(overlay(self._active.values()))
                struck.set_result(aimed)

        with self._watching(at, strike):
            await self._wait(at.within, struck)
        if not struck.done() and at.within is None:
            # Perhaps its name is misspelt, and a run without it would pass for a test of it.
            self.failures.append(
                f"a {fault.nemesis} fault waited for {at._label}, which never came"
            )
        return struck.result() if struck.done() else None

    async def _hold(self, number: int, fault: Fault, due: float) -> tuple[bool | None, float]:
        """Keep a fault in force for as long as it lasts. Return whether it acted, and its end."""
        shown = {"id": number, "kind": fault.kind, "nodes": list(fault.nodes), **fault.args}
        if fault.at:
            shown["at"] = fault.at._label
        nemesis, cue = self._nemeses[fault.nemesis], asyncio.get_running_loop().create_future()
        until = None if fault.until is None else Trigger("note", fault.until)
        acted = False
        with self._watching(until, lambda *_: cue.set_result(None)):
            for phase, (effect, seconds) in enumerate(self._phases(fault)):
                self._active[number] = effect
                acted |= await self._apply(effect, fault, shown)
                if not phase:
                    self._announce(f"start-{fault.nemesis}", shown, due)
                if not phase and acts(nemesis):
                    if not (outcome := await self._actor.act(nemesis, fault)):
                        return outcome, self._now()
                    # The time that its call took is no lateness of ours.
                    acted, due = True, self._now()
                # One that began late still ends on time, unless little would be left of it.
                left, due = max(seconds - self._lateness(due), seconds / 2), due + seconds
                if not await self._wait(left, cue):
                    return acted, min(due, self._now())
        return acted, due

    async def _apply(self, effect: Effect, fault: Fault, shown: dict[str, Any]) -> bool:
        if not await self.impose(overlay(self._active.values())):
            return False
        share, files = stream("damage", fault.start).random(), fault.args.get("files", "*")
        harms = {}
        try:
            for node, how in effect.damaged.items():
                if harm := await self._cluster.damage(node, how, share, files):
                    harms[node] = harm
        except ClusterError as error:
            self.failures.append(f"a disk could not be damaged: {error}")
            return False
        if harms and self._records_harm:
            shown["harm"] = harms
        if effect.unpowered:
            return self._cluster.had_data_to_lose(effect.unpowered)
        return bool(harms) if effect.damaged else effect != _NOTHING

    def _phases(self, fault: Fault) -> Iterator[tuple[Effect, float]]:
        effects = effects_of(self._nemeses[fault.nemesis], fault, self._cluster.nodes)
        if fault.flap is None:
            yield from ((effect, fault.duration / len(effects)) for effect in effects)
            return
        left = fault.duration
        for effect in itertools.cycle([*effects, _NOTHING]):
            if left <= 0:
                return
            yield effect, min(left, fault.flap)
            left -= fault.flap

    async def _wait(self, seconds: float | None, *cues: asyncio.Future[Any]) -> bool:
        """Sleep, and say whether all the time passed with no cue and with the plan still on."""
        ends = [self._over, *cues]
        if not any(end.done() for end in ends):
            await asyncio.wait(ends, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        return not any(end.done() for end in ends)

    @contextlib.contextmanager
    def _watching(self, trigger: Trigger | None, alarm: Watcher) -> Iterator[None]:
        if trigger is None:
            yield
            return
        self._lookout.watch(trigger, alarm)
        try:
            yield
        finally:
            self._lookout.forget(alarm)
