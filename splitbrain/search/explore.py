"""Tries a fault at every point of a short simulated run, instead of at random ones."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from splitbrain.checkers.verdict import Validity
from splitbrain.errors import UsageError, unknown_name
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.request import Request, draw
from splitbrain.harness.result import Run
from splitbrain.harness.runner import execute
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.nemesis.fault import TRIGGER, Fault, Trigger
from splitbrain.options import names
from splitbrain.store.spec import Spec
from splitbrain.streams import stream

NEMESES = ("kill", "partition")
CRASH, PARTITION, CRASH_PAIR = FAMILIES = ("crash", "partition", "crash-pair")
# There are 2^(nodes - 1) cuts at each point.
_MOST_NODES_TO_CUT = 12
# The budget is looked at only between cases, so each must be short.
_LONGEST_HOLD = 3600
# Seconds of points after the last answer, and after a restart.
_LINGER = 0.2
# It never fires, but while it waits the cluster reports the very moments that a trigger counts.
_DECOY = Fault("kill", 0, 1, nodes=(TRIGGER,), at=Trigger("any", skip=2**62, within=1e9))


class Point(NamedTuple):
    """A moment, and how many came before it."""

    number: int
    time: float
    node: str
    moment: str
    name: str

    def __str__(self) -> str:
        when, _, act = self.moment.partition("-")
        return f"{when} {self.node} {act}s {self.name}"


class Case(NamedTuple):
    family: str
    points: tuple[Point, ...]
    # One side of a partition.
    side: tuple[str, ...] = ()

    def plan(self, hold: float) -> tuple[Fault, ...]:
        nemesis = "partition" if self.side else "kill"
        return tuple(
            Fault(
                nemesis, 0, hold, nodes=self.side or (at.node,), at=Trigger("any", skip=at.number)
            )
            for at in self.points
        )

    def __str__(self) -> str:
        if self.side:
            return f"{', '.join(self.side)} cut off {self.points[0]}"
        return ", then ".join(f"a crash {point}" for point in self.points) or "no fault"


@dataclass
class Failure:
    """The first case to fail in one way. `promised` says that the system claims to survive it."""

    case: Case
    result: Run
    promised: bool
    count: int = 0

    def summary(self) -> dict[str, Any]:
        return {
            "family": self.case.family,
            "anomaly_types": self.result.anomaly_types,
            "count": self.count,
            "first": str(self.case),
            "promised": self.promised,
            "dir": None if self.result.dir is None else str(self.result.dir),
        }


@dataclass
class Exploration:
    spec: Spec
    points: int = 0
    tried: Counter[str] = field(default_factory=Counter)
    # A lower bound while single crashes are left, since each of those would reveal its pairs.
    left: Counter[str] = field(default_factory=Counter)
    failures: dict[tuple[str, ...], Failure] = field(default_factory=dict)
    doubts: dict[str, Case] = field(default_factory=dict)

    @property
    def valid(self) -> Validity:
        return False if self.failures else "unknown" if self.doubts or +self.left else True

    def anomaly_types(self, family: str | None = None) -> list[str]:
        chosen = (each for each in self.failures.values() if family in (None, each.case.family))
        return sorted({kind for each in chosen for kind in each.result.anomaly_types})

    def summary(self) -> dict[str, Any]:
        """The line that `--json` prints."""
        return {
            "valid": self.valid,
            "seed": self.spec.seed,
            "system": self.spec.system,
            "workload": self.spec.workload,
            "bug": self.spec.bug,
            "anomaly_types": self.anomaly_types(),
            "points": self.points,
            "tried": self.tried.total(),
            "left": self.left.total(),
            "families": {f: {"tried": self.tried[f], "left": self.left[f]} for f in FAMILIES},
            "failures": [failure.summary() for failure in self.failures.values()],
            "doubts": list(self.doubts),
        }


def explore(
    request: Request,
    *,
    operations: int = 1,
    hold: float = 4.0,
    budget: float = math.inf,
    most_cases: float = math.inf,
    store: str | Path | None = None,
    status: StatusLine = SILENT,
) -> Exploration:
    """`operations` start together. Each fault lasts `hold` seconds. `budget` is real seconds."""
    nemeses = names(request.nemesis) or NEMESES
    for nemesis in nemeses:
        if nemesis not in NEMESES:
            raise unknown_name("nemesis to explore", nemesis, NEMESES)
    if not (operations > 0 and budget > 0 and most_cases > 0 and hold > 0):
        raise UsageError("the operations, the hold, the budget and the cases must be above 0")
    if hold > _LONGEST_HOLD:
        raise UsageError(f"the hold must be at most {_LONGEST_HOLD} s, not {hold:g}")
    seed = 1 if request.seed is None else request.seed
    drawn = draw(replace(request, on="sim", nemesis="none", seed=seed, concurrency=operations))
    if "kill" not in nemeses and len(drawn.nodes) == 1:
        raise UsageError("one node has no partition to try: add nodes, or explore kills")
    if "partition" in nemeses and len(drawn.nodes) > _MOST_NODES_TO_CUT:
        raise UsageError(f"more than {_MOST_NODES_TO_CUT} nodes have too many partitions to try")
    # One burst at the start, and at this rate no other.
    spec = replace(drawn, nemeses=nemeses, rate=1e-12, burst=operations)
    spec = replace(spec, arguments=None, drawn_plan=False)
    return _Explorer(spec, hold, time.monotonic() + budget, most_cases, store, status).run()


class _Explorer:
    def __init__(
        self,
        spec: Spec,
        hold: float,
        deadline: float,
        most_cases: float,
        store: str | Path | None,
        status: StatusLine,
    ) -> None:
        self._spec, self._hold = spec, hold
        self._deadline, self._most_cases = deadline, most_cases
        self._store, self._status = store, status
        self._found, self._experiment = Exploration(spec), Experiment.of(spec)

    def run(self) -> Exploration:
        spec, found = self._spec, self._found
        patience = self._experiment.system.op_timeout + _LINGER
        self._spec = replace(spec, time_limit=patience)
        calm = Case("none", ())
        result, moments = self._try(calm)
        if result.valid is False:
            return found
        span = _time_of_load(result) + _LINGER
        points = _points(moments, 0, span)
        found.points = len(points)
        if not points:
            found.doubts["no node sent or synced anything, so there was nothing to try"] = calm
        # Long enough for a second fault that begins as the first one ends.
        self._spec = replace(spec, time_limit=span + 2 * (self._hold + _LINGER))
        singles = [Case(CRASH, (at,)) for at in points if "kill" in spec.nemeses]
        sides = list(_sides(spec.nodes)) if "partition" in spec.nemeses else []
        pairs = []
        for case, later in self._try_each(CRASH, singles):
            [first] = case.points
            seconds = _points(later, first.number + 1, first.time + self._hold + _LINGER)
            pairs += [Case(CRASH_PAIR, (first, second)) for second in seconds]
        cuts = [Case(PARTITION, (at,), side) for at in points for side in sides]
        for family, cases in ((PARTITION, cuts), (CRASH_PAIR, pairs)):
            for _ in self._try_each(family, cases):
                pass
        return found

    def _try_each(self, family: str, cases: list[Case]) -> Iterator[tuple[Case, list[Point]]]:
        # If the budget runs out, an even sample says more than the earliest points would.
        stream(self._spec.seed, "explore", family).shuffle(cases)
        for done, case in enumerate(cases):
            if self._found.tried.total() >= self._most_cases or time.monotonic() > self._deadline:
                self._found.left[family] = len(cases) - done
                return
            if not done:
                self._status.phase(f"{family}: {len(cases)} cases")
            self._status.advance(done / len(cases), self._found.tried)
            self._found.tried[family] += 1
            yield case, self._try(case)[1]

    def _try(self, case: Case) -> tuple[Run, list[Point]]:
        spec = replace(self._spec, plan=case.plan(self._hold))
        moments: list[Point] = []

        def hear(time: float, node: str, moment: str, name: str) -> None:
            moments.append(Point(len(moments), time, node, moment, name))

        if case.family in (PARTITION, CRASH_PAIR):
            result = execute(spec, confirm=False)
        else:
            listening = replace(spec, plan=(*spec.plan, _DECOY))
            result = execute(listening, listener=hear, confirm=False)
        if result.valid is False:
            self._keep(case, spec, result)
        for doubt in _doubts(result, case):
            self._found.doubts.setdefault(doubt, case)
        return result, moments

    def _keep(self, case: Case, spec: Spec, result: Run) -> None:
        kind = (case.family, *result.anomaly_types)
        if kind not in self._found.failures:
            if self._store is not None:
                # The verdict stays the first one: a program that is not deterministic may pass now.
                result = replace(result, dir=execute(spec, self._store).dir)
            self._found.failures[kind] = Failure(case, result, _promised(case, self._experiment))
        self._found.failures[kind].count += 1


def _points(moments: Sequence[Point], first: int, until: float) -> list[Point]:
    """Just after a send or sync and just before the same step's next send are one point."""
    points: list[Point] = []
    done = None
    for at in moments[first:]:
        if at.time - moments[0].time > until:
            break
        if at.moment != "note" and (at.moment != "before-send" or (at.node, at.time) != done):
            points.append(at._replace(time=at.time - moments[0].time))
        done = (at.node, at.time) if at.moment.startswith("after-") else None
    return points


def _time_of_load(result: Run) -> float:
    times = []
    for op in result.history:
        if op.phase is not None:
            break
        if op.from_client:
            times.append((op.time or 0) / 1e9)
    return max(times, default=0) - min(times, default=0)


def _sides(nodes: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Each way to cut the nodes in two, once, by its smaller side."""
    for size in range(1, len(nodes) // 2 + 1):
        for side in combinations(nodes, size):
            if 2 * size < len(nodes) or nodes[0] in side:
                yield side


def _doubts(result: Run, case: Case) -> Iterator[str]:
    for name, verdict in result.checkers.items():
        # A fault may well stop all of so few operations. Only the calm run must get some done.
        if name != "progress" or not case.points:
            yield from verdict.doubts
    if sum(result.faults.values()) < len(case.points):
        yield "a fault missed its point, so the system is not deterministic"


def _promised(case: Case, experiment: Experiment) -> bool:
    spec, promise = experiment.spec, experiment.promise
    if case.side:
        return "partition" in promise.faults
    killed = len({point.node for point in case.points})
    most = len(spec.nodes) if promise.killed_nodes is None else promise.killed_nodes
    return not killed or ("kill" in promise.faults and killed <= most)
