"""Makes a failing run smaller while the same kind of anomaly still appears.

Any edit changes all later timing, so an edit that is right often passes on its first try. Each is
therefore tried again with other timings and with the nodes renamed, more often as rounds go by.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from splitbrain.errors import UsageError
from splitbrain.harness.clusters import Site
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.result import Result, Run
from splitbrain.harness.runner import check_stored, execute
from splitbrain.harness.sandbox import processor_time
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.search.real_failures import by_real_runs, in_the_simulator
from splitbrain.search.replay import kinds_of, load_origin, spec_to_replay, struck_faults, varied
from splitbrain.store.spec import Spec

BUDGET = 45.0
# In the measure of size, a fault weighs as much as this many operations.
_FAULT_WEIGHT = 20
# Once a run is this small, only edits that work at once are still made.
_READABLE_FAULTS, _READABLE_OPS = 3, 60
_MOST_TRIES = 64
# Of the budget, what may go on finding a real failure in the simulator.
_SHARE_TO_FIND = 0.6
_LEAD_IN, _SHORTEST = 0.3, 0.1


def shrink(
    run: Result | str | Path, *, budget: float = BUDGET, store: str | Path | None = None
) -> Result:
    """Spend about `budget` processor seconds, and return the smallest failing run found."""
    return shrunk(run if isinstance(run, Run) else Path(str(run)), budget, store, SILENT, Site())


def shrunk(
    run: Run | Path, budget: float, into: str | Path | None, status: StatusLine, site: Site
) -> Run:
    spec = run.spec if isinstance(run, Run) else spec_to_replay(run)
    if spec.abilities.deterministic:
        return execute(smallest(spec, budget, status), into)
    began = processor_time()
    real = run if isinstance(run, Run) else check_stored(Experiment.of(spec), run.resolve())
    if real.valid is not False:
        raise UsageError("the run shows no anomaly, so there is nothing to shrink")
    if (found := in_the_simulator(real, began + budget * _SHARE_TO_FIND, status)) is None:
        return by_real_runs(real, began + budget - processor_time(), into, status, site)
    shrinker = _Shrinker(found, kinds_of(found) & kinds_of(real), began + budget, status)
    return execute(shrinker.run(), into)


def smallest(spec: Spec, budget: float = BUDGET, status: StatusLine = SILENT) -> Spec:
    """Of a simulated test."""
    deadline = processor_time() + budget
    first = execute(replace(spec, arguments=None, drawn_plan=False))
    if first.valid is not False:
        raise UsageError(
            "the run shows no anomaly with the code as it is, so there is nothing to shrink"
        )
    return _Shrinker(first, kinds_of(first), deadline, status).run()


def _size(result: Run) -> tuple[int, float]:
    spec = result.spec
    weight = len(spec.plan) * _FAULT_WEIGHT + sum(result.ops.values())
    return weight, spec.concurrency + spec.time_limit + sum(fault.duration for fault in spec.plan)


class _Shrinker:
    def __init__(self, first: Run, kinds: set[str], deadline: float, status: StatusLine) -> None:
        self.best, self._kinds = first, kinds
        self._deadline, self._status = deadline, status
        self._salt = first.spec.salt

    def run(self) -> Spec:
        self._try(_without_idle_faults(self.best))
        self._cut_the_end()
        tries = 1
        while tries <= _MOST_TRIES and processor_time() < self._deadline:
            while not (tries > 1 and self._is_readable()) and self._improve(tries):
                self._try(_without_idle_faults(self.best))
                self._cut_the_end()
            if self._is_readable():
                break
            tries *= 4
        return replace(self.best.spec, traced=True)

    def _is_readable(self) -> bool:
        few_faults = len(self.best.spec.plan) <= _READABLE_FAULTS
        return few_faults and sum(self.best.ops.values()) <= _READABLE_OPS

    def _improve(self, tries: int) -> bool:
        for edit in _edits(self.best):
            # Short candidates cost little, so they get more tries.
            cheapness = max(1, round(self.best.spec.time_limit / edit.time_limit))
            if self._try(edit) or any(
                self._try(self._varied(edit)) for _ in range(tries * cheapness - 1)
            ):
                return True
        return False

    def _cut_the_end(self) -> None:
        """This alone leaves the earlier timing as it was, so bisection works."""
        passes = 0.0
        while self.best.spec.time_limit - passes > 0.2 and processor_time() < self._deadline:
            middle = (passes + self.best.spec.time_limit) / 2
            if not self._try(_between(self.best, 0, middle)):
                passes = middle

    def _varied(self, spec: Spec) -> Spec:
        self._salt += 1
        return varied(spec, self._salt)

    def _try(self, spec: Spec) -> bool:
        if spec == self.best.spec or processor_time() > self._deadline:
            return False
        result = execute(spec, confirm=False)
        if not (same := self._kinds & kinds_of(result)) or _size(result) >= _size(self.best):
            return False
        if _size(result)[0] < _size(self.best)[0]:
            self._status.phase(f"faults: {len(spec.plan)}, operations: {sum(result.ops.values())}")
        self.best, self._kinds = result, same
        return True


def _edits(result: Run) -> Iterator[Spec]:
    """Smaller tests, the boldest first."""
    spec = result.spec
    plan, end = spec.plan, spec.time_limit
    if plan:
        yield replace(spec, plan=())
    for length in (1.0, 2.0, 3.0, end / 2, end * 0.75):
        if _SHORTEST <= length < end * 0.8:
            yield _between(result, end - length, end)
    if plan:
        suspect = _first_suspect(result)
        for before, after in ((0.5, 1.5), (1.5, 2.5)):
            if suspect > before and before + after < end * 0.8:
                yield _between(result, suspect - before, min(end, suspect + after))
    for nemesis in dict.fromkeys(fault.nemesis for fault in plan if len(plan) > 2):
        yield replace(spec, plan=tuple(fault for fault in plan if fault.nemesis != nemesis))
    for chunk in dict.fromkeys((max(1, len(plan) // 3), 1)):
        for at in range(0, len(plan), chunk):
            yield replace(spec, plan=plan[:at] + plan[at + chunk :])
    if spec.rate * end > 4:
        yield replace(spec, rate=spec.rate / 2)
    if spec.concurrency > 1:
        clients = spec.concurrency // 2
        yield replace(spec, concurrency=clients, readers=min(spec.readers // 2, clients - 1))
    for at, fault in enumerate(plan):
        if fault.duration > 4 * _SHORTEST:
            shorter = replace(fault, duration=round(fault.duration / 2, 3))
            yield replace(spec, plan=(*plan[:at], shorter, *plan[at + 1 :]))


def _first_suspect(result: Run) -> float:
    """When, in the plan's time, the earliest operation of an anomaly ended."""
    origin = load_origin(result.history) * 1e9
    times = [op.time or 0 for anomaly in result.verdict.anomalies for op in anomaly.ops]
    return min(result.spec.time_limit, (min(times, default=origin) - origin) / 1e9)


def _without_idle_faults(result: Run) -> Spec:
    """The same run. The aimed faults that are left wait to its end, so that edits keep them."""
    struck, end = struck_faults(result.history), result.spec.time_limit
    kept = (fault for number, fault in enumerate(result.spec.plan) if number in struck)
    plan = tuple(replace(each, at=each.at and replace(each.at, within=end)) for each in kept)
    return replace(result.spec, plan=plan)


def _between(result: Run, start: float, end: float) -> Spec:
    """The same test with only the faults of one stretch of time, moved to the beginning."""
    shift = max(0.0, start - _LEAD_IN)
    plan = []
    for number, strike in sorted(struck_faults(result.history).items()):
        fault, began = result.spec.plan[number], strike.start
        if began < end and began + fault.duration > start:
            if shift:
                since = max(fault.start, start)
                lost = 0.0 if fault.at else since - fault.start
                duration = round(max(_SHORTEST, fault.duration - lost), 3)
                fault = replace(fault, start=round(since - shift, 3), duration=duration)
            plan.append(fault)
    limit = round(end - shift, 3)
    return replace(result.spec, time_limit=limit, plan=tuple(f for f in plan if f.start < limit))
