"""Draws a fault plan from a seed, and vets one that a person wrote."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from splitbrain.cluster.base import MOMENTS, SYSTEM_MOMENTS
from splitbrain.errors import UsageError, look_up, unknown_name
from splitbrain.nemesis.base import Nemesis, Scope
from splitbrain.nemesis.fault import PEER, PEERS, PRIMARIES, PRIMARY, TRIGGER, Fault
from splitbrain.streams import stream

# The least seconds between storms, at a pace of 1.
_CALM = 2.0


@dataclass(frozen=True)
class Allowance:
    """One nemesis of a test, with the kinds of fault and the nodes that it may use."""

    nemesis: Nemesis
    kinds: tuple[str, ...]
    scope: Scope


class Storm(NamedTuple):
    """A stretch of the load in which drawn faults may act."""

    start: float
    end: float


def draw_storms(seed: int, time_limit: float, pace: float = 1.0) -> list[Storm]:
    """A storm and the recovery from it take under half of the load, and a calm follows each."""
    random = stream(seed, "plan", "storms")
    longest = min(6 * pace, 0.3 * time_limit, max(0.15 * time_limit, time_limit / 2 - 1.2 * pace))
    calm = min(_CALM * pace, 0.3 * time_limit)
    storms, start = [], random.uniform(0.3, 1) * min(pace, 0.1 * time_limit)
    while start < time_limit - longest / 3:
        end = min(time_limit, start + random.uniform(0.7, 1) * longest)
        storms.append(Storm(start, end))
        start = end + random.uniform(1, 1.3) * calm
    return storms


def draw_plan(
    seed: int, allowances: Sequence[Allowance], time_limit: float, pace: float = 1.0
) -> list[Fault]:
    """Timed faults, inside the storms. Each nemesis has its own stream, so they overlap."""
    plan, storms = [], draw_storms(seed, time_limit, pace)
    for allowance in allowances:
        random = stream(seed, "plan", allowance.nemesis.name)
        # A seed favours a few kinds, and is calm or stormy. Averages find fewer bugs.
        weights = [random.choice((1, 1, 6)) for _ in allowance.kinds]
        longest = pace * random.choice((1.5, 3.0, 4.0))
        rest = pace * random.choice((1.0, 2.0, 3.5)) * math.sqrt(len(allowances))
        # How often a fault follows the last with no time to recover between.
        hurry = random.choice(allowance.nemesis._hurries)
        # Time passes for a nemesis only while a storm lasts.
        wait = random.uniform(0, 0.5) * min(storms[0].end - storms[0].start, 2 * rest)
        for storm in storms:
            start, shortest = storm.start + wait, min(0.3 * pace, (storm.end - storm.start) / 4)
            while start < storm.end - shortest:
                duration = min(random.uniform(0.1, 1) * longest, storm.end - start)
                if fault := draw_fault(random, allowance, weights, start, duration):
                    plan.append(fault)
                start += duration + random.uniform(0.1, 1.9) * rest * (random.random() >= hurry)
            wait = max(0.0, start - storm.end)
    return sorted(plan, key=lambda fault: fault.start)


def draw_fault(
    random: Random, allowance: Allowance, weights: list[int], start: float, duration: float
) -> Fault | None:
    for kind in random.choices(allowance.kinds, weights, k=50):
        drawn = allowance.nemesis.draw(random, allowance.scope, kind)
        if drawn is not None:
            return Fault(
                allowance.nemesis.name, round(start, 3), round(duration, 3) or 0.001, kind, **drawn
            )
    return None


def vet(fault: Fault, nemeses: Mapping[str, Nemesis], nodes: Sequence[str]) -> None:
    """Raise `UsageError` unless the fault can be applied as written."""
    nemesis = look_up("nemesis", fault.nemesis, nemeses)
    if fault.kind and fault.kind not in nemesis.kinds:
        raise unknown_name(f"kind of {fault.nemesis}", fault.kind, nemesis.kinds)
    if not (0 <= fault.start < math.inf and 0 < fault.duration < math.inf):
        raise UsageError("start must be 0 or more, and duration more than 0")
    if fault.flap is not None and not fault.flap >= 0.01:
        raise UsageError("flap must be at least 0.01 seconds")
    if not fault.nodes:
        raise UsageError(f"it names no nodes: give some of {', '.join(nodes)}")
    known = [*nodes, PRIMARY, PRIMARIES, PEER, PEERS, *([TRIGGER] if fault.at else [])]
    for node in fault.nodes:
        if node not in known:
            raise unknown_name("node", node, known)
    for name, value in fault.args.items():
        if name in nemesis._texts and isinstance(value, str):
            continue
        least, most = look_up(f"argument of {fault.nemesis}", name, nemesis.arguments)
        if not isinstance(value, int | float) or not least <= value <= most:
            raise UsageError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    if fault.at is not None:
        for moment in filter(None, (fault.at.moment, fault.at.then)):
            if moment not in (*MOMENTS, *SYSTEM_MOMENTS, "any"):
                raise unknown_name("moment", moment, (*MOMENTS, *SYSTEM_MOMENTS, "any"))
        try:
            re.compile((fault.at.moment == "log" and fault.at.name) or "")
        except re.error as error:
            raise UsageError(f"{fault.at.name!r} is not a regular expression: {error}") from None
        if fault.at.node is not None and fault.at.node not in nodes:
            raise unknown_name("node", fault.at.node, nodes)
        if fault.at.skip < 0:
            raise UsageError("skip must be 0 or more")
        if fault.at.within is not None and not 0 < fault.at.within < math.inf:
            raise UsageError("within must be more than 0")
