"""Other futures of a simulated run: tests whose history is the same up to a moment of the load."""

from collections.abc import Iterable
from dataclasses import replace

from splitbrain.nemesis.fault import Fault
from splitbrain.store.spec import Spec


def branch(spec: Spec, moment: float, salt: int) -> Spec:
    """The same plan, with other timing and other operations from `moment` on."""
    earlier = tuple(fork for fork in spec.forks if fork[0] < moment)
    forks = (*earlier, (moment, salt))
    return replace(spec, forks=forks, arguments=None, drawn_plan=spec.has_drawn_plan)


def with_other_faults(spec: Spec, moment: float, faults: Iterable[Fault], until: float) -> Spec:
    """In place of those that start after `moment`. The load then ends at `until`."""
    kept = (fault for fault in spec.plan if fault.start <= moment)
    later = sorted((each for each in faults if moment < each.start < until), key=lambda f: f.start)
    edited = replace(spec, plan=(*kept, *later), time_limit=until)
    return replace(edited, arguments=None, drawn_plan=spec.has_drawn_plan)
