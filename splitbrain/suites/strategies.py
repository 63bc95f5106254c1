"""Fault plans for Hypothesis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from splitbrain.errors import UsageError
from splitbrain.harness.api import reference_to
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.faults import allowances
from splitbrain.harness.request import Request, draw
from splitbrain.nemesis.fault import Fault
from splitbrain.options import Options
from splitbrain.systems.base import System

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_TICK = 0.05


def fault_plans(
    system: str | type[System] = "vr",
    *,
    nemesis: str | Sequence[str] = "all",
    options: Options | None = None,
    nodes: int | Sequence[str] | None = None,
    time_limit: float = 10.0,
    max_faults: int = 8,
) -> SearchStrategy[list[Fault]]:
    """Plans for `run(plan=...)`, inside the system's promise. They shrink to few, short faults."""
    try:
        from hypothesis import strategies as st
    except ImportError:
        raise UsageError(
            "fault_plans needs Hypothesis: pip install 'splitbrain[hypothesis]'"
        ) from None

    request = Request(
        system=reference_to(system),
        # Nothing is run, and these faults can act on every cluster.
        on="docker",
        time_limit=time_limit,
        nemesis=nemesis,
        seed=0,
        options=options or {},
        nodes=nodes,
    )
    spec = draw(request)
    found = Experiment.of(spec).system
    allowed = allowances(
        spec.nemeses, found, found.promise(spec.options), spec.nodes, 0, spec.abilities, swarm=False
    )
    choices = [(each, kind) for each in allowed for kind in each.kinds]
    ticks = max(1, int(time_limit / _TICK) - 1)

    @st.composite
    def faults(take: st.DrawFn) -> Fault | None:
        allowance, kind = take(st.sampled_from(choices))
        drawn = allowance.nemesis.draw(take(st.randoms()), allowance.scope, kind)
        start, length = take(st.integers(0, ticks)), take(st.integers(1, max(1, ticks // 2)))
        times = round(start * _TICK, 2), round(length * _TICK, 2)
        return None if drawn is None else Fault(allowance.nemesis.name, *times, kind, **drawn)

    plans = st.lists(faults(), max_size=max_faults) if choices else st.just([])
    return plans.map(lambda plan: [fault for fault in plan if fault is not None])
