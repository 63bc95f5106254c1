"""Finds systems, workloads and nemeses by name."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import entry_points

from splitbrain.errors import UsageError, look_up
from splitbrain.nemesis.base import Nemesis
from splitbrain.nemesis.catalog import NEMESES
from splitbrain.systems.base import System
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.systems.loading import load
from splitbrain.workloads.base import Workload
from splitbrain.workloads.catalog import built_in

# How runs stored by the first release may name a built-in system.
_FIRST_HOME = re.compile(r"splitbrain\.systems\.(\w+)\.system:\w+")


@cache
def installed_systems() -> dict[str, str]:
    """The `module:attribute` of each system that a package has registered."""
    points = entry_points(group="splitbrain.systems")
    return {point.name: point.value for point in sorted(points, key=lambda point: point.name)}


def reference_of(system: str) -> str:
    if moved := _FIRST_HOME.fullmatch(system):
        system = moved[1]
    return system if ":" in system else look_up("system", system, installed_systems())


def find_system(name: str, bug: str | None = None) -> System:
    system = load(reference_of(name), System)
    if not getattr(system, "workloads", None):
        raise UsageError(f"{name} names no workloads: set its `workloads`")
    if isinstance(system, ForeignSystem) and not _can_tell_when_serving(system):
        raise UsageError(f"{name} cannot tell when a node is up: set its `port`, or `is_serving`")
    return system if bug is None else look_up("bug", bug, system.bugs()).system


def _can_tell_when_serving(system: ForeignSystem) -> bool:
    return hasattr(system, "port") or type(system).is_serving is not ForeignSystem.is_serving


def workloads_by_name(listed: Sequence[str | type[Workload]]) -> dict[str, type[Workload]]:
    found = (built_in(each) if isinstance(each, str) else each for each in listed)
    return {workload.name: workload for workload in found}


def nemeses_by_name(system: System, asked: Iterable[str] = ()) -> dict[str, Nemesis]:
    """The built-in nemeses, the system's own, and those of `asked` that are references."""
    outside = (load(name, Nemesis) for name in asked if is_reference(name))
    return NEMESES | {nemesis.name: nemesis for nemesis in (*system.nemeses, *outside)}


def is_reference(name: str) -> bool:
    """Tells `file.py:Class` and `module:Class` from a nemesis with a kind, `partition:ring`."""
    return ":" in name and not name.rpartition(":")[2][:1].islower()
