"""Finds systems, workloads and nemeses by name."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from importlib.metadata import entry_points
from inspect import get_annotations

from splitbrain.errors import UsageError, look_up
from splitbrain.nemesis.base import Nemesis
from splitbrain.nemesis.catalog import NEMESES
from splitbrain.systems.base import System
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.systems.loading import load
from splitbrain.systems.membership import Membership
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
    if isinstance(system, ForeignSystem) and not system.compose:
        if not hasattr(system, "port") and not overrides(system, "is_serving"):
            raise UsageError(
                f"{name} cannot tell when a node is up: set its `port`, or `is_serving`"
            )
        if not (system.image or system.dockerfile or overrides(system, "commands")):
            hints = "".join(f"; {hint}" for hint in misspellings(system))
            raise UsageError(f"{name} runs nothing: give it `commands`, or an `image`{hints}")
    return system if bug is None else look_up("bug", bug, system.bugs()).system


def overrides(system: ForeignSystem, method: str) -> bool:
    return getattr(type(system), method) is not getattr(ForeignSystem, method)


def misspellings(system: System) -> Iterator[str]:
    ours = [
        base for base in type(system).__mro__ if base.__module__.startswith("splitbrain.systems")
    ]
    known = {name for base in ours for name in (*vars(base), *get_annotations(base))}
    own = {name for base in type(system).__mro__ if base not in ours for name in vars(base)}
    for name in sorted(own - known):
        # One that is set beside the name that it resembles is no slip of the pen.
        near = difflib.get_close_matches(name.lower(), sorted(known - own), n=1, cutoff=0.8)
        if near and not name.startswith("_"):
            yield f"{type(system).__name__}.{name} is ignored: did you mean `{near[0]}`?"


def workloads_by_name(listed: Sequence[str | type[Workload]]) -> dict[str, type[Workload]]:
    found = (built_in(each) if isinstance(each, str) else each for each in listed)
    return {workload.name: workload for workload in found}


def nemeses_by_name(system: System, asked: Iterable[str] = ()) -> dict[str, Nemesis]:
    """The built-in nemeses, the system's own, and those of `asked` that are references."""
    outside = (load(name, Nemesis) for name in asked if is_reference(name))
    members = []
    if isinstance(system, ForeignSystem) and overrides(system, "remove_member"):
        members.append(Membership(system))
    return NEMESES | {nemesis.name: nemesis for nemesis in (*members, *system.nemeses, *outside)}


def is_reference(name: str) -> bool:
    """Tells `file.py:Class` and `module:Class` from a nemesis with a kind, `partition:ring`."""
    return ":" in name and not name.rpartition(":")[2][:1].islower()
