"""The course of a run, the same on every cluster: load and faults, healing, recovery, reads."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import cycle

from splitbrain.checkers.liveness import OUTAGE, Streak
from splitbrain.checkers.progress import AWAIT_RECOVERY, RECOVERY_OVER
from splitbrain.cluster.base import Cluster, Stopped
from splitbrain.cluster.condition import Effect
from splitbrain.harness.blame import Blame
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.load import Load
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.status import StatusLine
from splitbrain.harness.worker import Clients, Worker
from splitbrain.nemesis.acting import Actor
from splitbrain.nemesis.director import Director
from splitbrain.nemesis.outage import Outage
from splitbrain.streams import stream
from splitbrain.systems.base import NodeSystem
from splitbrain.workloads.base import Request

_RETRY_PAUSE = 0.1
_POWER_CUT_SECONDS = 0.2
_STRAGGLER_SECONDS = 1.5
_POWER_CUT_LOAD = 4


class Controller:
    def __init__(
        self,
        experiment: Experiment,
        cluster: Cluster,
        clients: Clients,
        recorder: Recorder,
        status: StatusLine,
    ) -> None:
        spec, system = experiment.spec, experiment.system
        self._spec, self._nemeses, self._cluster = spec, experiment.nemeses, cluster
        self._recorder, self._status = recorder, status
        self._promise, self._op_timeout = experiment.promise, system.op_timeout
        self._experiment = experiment
        self._workload = experiment.new_workload()
        self._blame = Blame(system, self._troubles, self._convict)
        self._conviction: str | None = None
        if not spec.records_nodes:
            clients = clients._replace(node_of=lambda number: None)
        self._workers = [
            Worker(number, spec.concurrency, clients, recorder, system.op_timeout, self._blame)
            for number in range(spec.concurrency)
        ]

    async def run(self) -> None:
        loop, recorder = asyncio.get_running_loop(), self._recorder
        self._now, self._task = loop.time, asyncio.current_task()
        recorder.start(loop.time)
        self._director = director = Director(
            self._cluster,
            self._nemeses,
            recorder.nemesis,
            recorder.roles,
            Actor(self._cluster, self._spec.options, recorder.warn),
            records_harm=self._spec.records_harm,
            in_real_time=not self._spec.abilities.deterministic,
            needs_targets=self._spec.needs_targets,
        )
        try:
            if await self._set_up():
                await self._load_under_faults(director)
                self._status.phase("healed; waiting for progress")
                if await self._recover("probe", self._workload.probes()):
                    if self._spec.outage is not None:
                        await self._work_through(self._spec.outage, director)
                    await self._read_last(director)
            for failure in director.failures:
                recorder.doubt(failure)
            await asyncio.gather(*(worker.close() for worker in self._workers))
        except asyncio.CancelledError:
            if self._conviction is None:
                raise
            raise Stopped(self._conviction) from None

    def _troubles(self) -> int | None:
        return None if self._director.is_acting else self._director.changes + self._recorder.crashes

    def _convict(self, reason: str) -> None:
        if self._spec.blames_clients and self._conviction is None and self._task is not None:
            self._conviction = reason
            self._task.cancel()

    def _gave_up(self) -> None:
        if self._blame.explains_the_silence() and self._conviction is not None:
            raise asyncio.CancelledError

    async def _set_up(self) -> bool:
        deadline = self._now() + self._promise.recovery_time
        while (error := await self._workers[0].set_up(self._promise.recovery_time)) is not None:
            if self._now() > deadline:
                self._gave_up()
                self._recorder.doubt(f"the system never became ready: {error}")
                return False
            await asyncio.sleep(_RETRY_PAUSE)
        return True

    async def _load_under_faults(self, director: Director) -> None:
        spec = self._spec
        self._status.phase(f"running {spec.time_limit:g} s of load with {len(spec.plan)} faults")
        began = self._now()
        end = began + spec.time_limit

        async def keep_time() -> None:
            while (left := end - self._now()) > 1e-6:
                await asyncio.sleep(min(left, 0.5))
                self._status.advance(
                    (self._now() - began) / spec.time_limit, self._recorder.outcomes
                )
            director.stop()

        def fork(salt: int) -> None:
            self._cluster.reseed(f"{spec.entropy}.{salt}")
            load.reseed(f"{spec.entropy}.{salt}")

        load = Load(spec, self._workload, self._workers)
        for moment, salt in spec.forks:
            asyncio.get_running_loop().call_later(moment, fork, salt)
        if spec.healed_at is not None:
            asyncio.get_running_loop().call_later(spec.healed_at, director.stop)
        await asyncio.gather(
            keep_time(), director.play(spec.plan, drawn=spec.has_drawn_plan), load.run(end)
        )
        await director.impose(Effect())

    async def _work_through(self, outage: Outage, director: Director) -> None:
        self._status.phase(f"waiting for progress with {', '.join(outage.nodes)} {outage.kind}")
        within, gap, seconds = self._promise.recovery_time, self._op_timeout / 4, self._op_timeout
        acted = await director.impose(outage.effect(self._cluster.nodes))
        terms = {"within": within, "gap": gap, "seconds": seconds}
        self._recorder.nemesis(f"start-{OUTAGE}", {"id": -2, **vars(outage), **terms})
        # A little stricter than the checker, whose times are read an instant earlier.
        streak, probes = Streak(0.9 * gap, 1.1 * seconds), cycle(self._workload.probes())
        turn, deadline = 0, self._now() + within + seconds
        while not streak.is_long_enough and self._now() < deadline:
            worker = self._workers[turn % len(self._workers)]
            if await worker.perform(next(probes, self._workload.next)(), phase=OUTAGE):
                streak.succeeded(self._now())
            else:
                turn += 1
            await asyncio.sleep(gap / 8)
        await director.impose(Effect())
        self._recorder.nemesis(f"stop-{OUTAGE}", {"id": -2, "took_effect": acted})

    async def _read_last(self, director: Director) -> None:
        power_cut = self._experiment.closes_with_power_loss or self._experiment.closes_with_a_kill
        power_cut = power_cut and self._spec.closing_kill
        if power_cut:
            self._status.phase("killing and restarting every node")
            await self._cut_power(director)
        await asyncio.sleep(self._workload.quiet_time)
        self._status.phase("final reads")
        if final := self._workload.final():
            await self._recover("final", [_always(request) for request in final])
        elif power_cut:
            await self._recover("probe", self._workload.probes())

    async def _cut_power(self, director: Director) -> None:
        """It strikes right after an acknowledgement, when a missing sync hurts most."""
        workers = self._workers[:_POWER_CUT_LOAD]
        load = [asyncio.ensure_future(each.perform(self._workload.next())) for each in workers]
        await asyncio.wait(load, return_when=asyncio.FIRST_COMPLETED)
        nodes = self._cluster.nodes
        truly = self._experiment.closes_with_power_loss and self._cluster.loses_power
        # A Node program's unsynced writes are in its memory, and go with it.
        step = "power-cut" if truly or isinstance(self._experiment.system, NodeSystem) else "kill"
        cut = await director.impose(Effect(frozenset(nodes), unpowered=frozenset(nodes * truly)))
        self._recorder.nemesis(f"start-{step}", {"id": -1, "nodes": list(nodes)})
        if truly and cut and not (cut := self._cluster.had_data_to_lose(nodes)):
            self._recorder.doubt(
                "no node wrote under its data paths, so losing power took nothing and tested"
                " nothing: name them in the adapter's `data_paths`"
            )
        await asyncio.sleep(_POWER_CUT_SECONDS)
        # A bare majority comes back first, so that a primary's good disk cannot cover for the rest.
        order = stream(self._spec.entropy, "power").sample(nodes, len(nodes))
        order.sort(key=lambda node: node not in self._recorder.roles.primaries())
        late = order[: (len(nodes) - 1) // 2]
        await director.impose(Effect(killed=frozenset(late)))
        await asyncio.sleep(_STRAGGLER_SECONDS * bool(late))
        await director.impose(Effect())
        self._recorder.nemesis(f"stop-{step}", {"id": -1, "took_effect": cut})
        await asyncio.gather(*load)

    async def _recover(self, phase: str, requests: Sequence[Callable[[], Request]]) -> bool:
        """Try each request until it succeeds, and give up when nothing has for too long."""
        within = self._promise.recovery_time
        wanted = {"phase": phase, "operations": len(requests), "within": within}
        self._recorder.nemesis(AWAIT_RECOVERY, wanted)
        left, turn, deadline = list(reversed(requests)), 0, self._now() + within
        self._blame.forget()
        while left and self._now() < deadline:
            if await self._workers[turn % len(self._workers)].perform(left[-1](), phase=phase):
                left.pop()
                self._blame.forget()
                deadline = self._now() + within
            else:
                turn += 1
                await asyncio.sleep(_RETRY_PAUSE)
        if left:
            self._gave_up()
        self._recorder.nemesis(RECOVERY_OVER, None)
        return not left


def _always(request: Request) -> Callable[[], Request]:
    return lambda: request
