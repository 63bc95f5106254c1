"""The tests that a hunt tries beside plain seeds. Their faults keep inside the same promise."""

from dataclasses import replace
from random import Random

from splitbrain.harness.experiment import Experiment
from splitbrain.harness.faults import aims, allowances
from splitbrain.nemesis.aiming import strike_at, with_aimed
from splitbrain.nemesis.fault import Fault
from splitbrain.nemesis.plan import Allowance, draw_plan, draw_storms
from splitbrain.search.branching import branch, with_other_faults
from splitbrain.store.spec import Spec

# Seconds at a pace of 1: the plan that storms are taken from, and the load after the last storm.
_SOURCE, _AFTERMATH = 20.0, 0.5
# A strike begins to watch its node this long before the rare step.
_AHEAD = 1e-5


def stormy(spec: Spec, random: Random) -> Spec:
    """The seed's test with storms back to back. Plain seeds test progress in the calms."""
    faults: list[Fault] = []
    end = 0.2
    while end < 0.6 * spec.time_limit:
        more, end = _storm(spec, random, end)
        faults += more
    return with_other_faults(replace(spec, plan=()), 0.0, faults, min(end, spec.time_limit))


def struck(spec: Spec, moment: float, node: str, random: Random, longest: float) -> Spec:
    """The same run up to `moment`, when `node` is struck, and then one new storm."""
    strike = strike_at(random, _allowed(Experiment.of(spec)), moment - _AHEAD, node)
    faults, end = _storm(spec, random, moment + random.uniform(0, 1.5))
    other = with_other_faults(spec, moment - 2 * _AHEAD, strike + faults, min(end, longest))
    return branch(other, moment - 2 * _AHEAD, random.getrandbits(30))


def _allowed(experiment: Experiment) -> list[Allowance]:
    spec, system, promise = experiment.spec, experiment.system, experiment.promise
    # The run's own seed names the nodes that may be killed or damaged.
    return allowances(
        spec.nemeses, system, promise, spec.nodes, spec.seed, spec.abilities, swarm=False
    )


def _storm(spec: Spec, random: Random, start: float) -> tuple[list[Fault], float]:
    """One storm of another seed's plan, moved to `start`, and when its aftermath ends."""
    experiment, seed = Experiment.of(spec), random.getrandbits(30)
    system, cluster, pace = experiment.system, spec.abilities, experiment.system.pace
    allowed = _allowed(experiment)
    if random.random() < 0.4:
        allowed = random.sample(allowed, min(len(allowed), random.choice((1, 2))))
    plan = draw_plan(seed, allowed, _SOURCE * pace, pace)
    plan = with_aimed(plan, seed, allowed, _SOURCE * pace, aims(system, cluster, seed), pace)
    storm = random.choice(draw_storms(seed, _SOURCE * pace, pace))
    inside = [fault for fault in plan if storm.start - 0.001 <= fault.start <= storm.end]
    shift = start - min((fault.start for fault in inside), default=storm.start)
    moved = [replace(fault, start=round(fault.start + shift, 4)) for fault in inside]
    return moved, round(storm.end + shift + _AFTERMATH * pace, 3)
