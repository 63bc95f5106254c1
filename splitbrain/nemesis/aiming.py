"""Draws the faults that wait for a moment: a sync, the sending of a message, or a note.

What a node has just done, it alone may know. So a strike takes that node away, and often hurts its
group in a second way at the same instant. Strikes come in rounds with time to recover between:
otherwise the next fault washes away what a strike set up before any client sees it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random
from typing import NamedTuple

from splitbrain.nemesis.base import GROUP_KINDS, effects_of
from splitbrain.nemesis.fault import PEER, PEERS, TRIGGER, Fault, Trigger
from splitbrain.nemesis.plan import Allowance, draw_fault, draw_storms
from splitbrain.streams import stream

# The share of a run, at its end, that is left to the timed faults.
_TIMED_SHARES = (0.1, 0.2, 0.4)
# Ranges of seconds: between rounds; too short to be noticed; long enough to be replaced.
_ROUND, _BLIP, _OUTAGE = (1.4, 2.8), (0.02, 0.2), (1.0, 2.2)
# Seconds that a round waits for its moments: long enough for the recovery from its first strike.
_PATIENCE = 1.2
# Nemeses and kinds that are drawn more often than the rest. A node that loses only its group still
# acts on what it knows, and a dead one does not.
_WEIGHTS = {"partition": 6, "kill": 2, "power": 2, "partial": 16, "one": 6, "primary": 3, "jump": 6}
# Messages that come late in each round, the seconds by which they do, and the argument for those.
_STRAGGLERS, _LATE = 2, (0.4, 3.0)
_LATENESS = {"delay": "seconds", "duplication": "again"}


class _Company(NamedTuple):
    """A second fault at a strike's moment."""

    chance: float
    # One of these is hit, or with none whichever nodes the nemesis draws.
    victims: tuple[str, ...]
    brief: bool


_COMPANY = {
    # A quick restart forgets whatever was not synced.
    "kill": _Company(0.45, (PEERS, PEERS, TRIGGER), brief=True),
    "disk": _Company(0.15, (PEER,), brief=True),
    # A wrong clock stops nothing, so it costs the run nothing.
    "clock": _Company(0.8, (TRIGGER,), brief=False),
}
_RARE_COMPANY = _Company(0.05, (), brief=False)


def with_aimed(
    timed: Sequence[Fault],
    seed: int,
    allowances: Sequence[Allowance],
    time_limit: float,
    aims: Sequence[Trigger],
    pace: float = 1.0,
) -> list[Fault]:
    """A timed plan, with rounds of aimed faults in place of its earlier part."""
    random, late = stream(seed, "plan", "aimed"), stream(seed, "plan", "stragglers")
    removers = [each for each in allowances if each.nemesis.aimable]
    if not aims or not removers:
        return list(timed)
    timed_from = time_limit * (1 - random.choice(_TIMED_SHARES))
    plan: list[Fault] = []
    for storm in draw_storms(seed, time_limit, pace):
        start, least = storm.start, min(_ROUND[0], (storm.end - storm.start) / 2)
        while start < min(timed_from, storm.end - least):
            # One way of taking a node away serves the whole round, as one flaw tends to recur.
            remover = _remover(random, removers)
            for aim in _moments(random, aims):
                strike = _strike(random, remover, allowances, start, aim)
                plan += (_over_by(storm.end, fault) for fault in strike)
            plan += _stragglers(late, allowances, aims, start, storm.end)
            start += random.uniform(*_ROUND)
    # Each nemesis keeps at least its last fault, so that none goes unused.
    last = {fault.nemesis: fault for fault in timed}
    return plan + [f for f in timed if f.start + f.duration > timed_from or f is last[f.nemesis]]


def strike_at(
    random: Random, allowances: Sequence[Allowance], start: float, node: str
) -> list[Fault]:
    """One strike at about the next thing that a node does."""
    if not (removers := [each for each in allowances if each.nemesis.aimable]):
        return []
    moment = random.choice(("any", "any", "after-send", "after-sync"))
    aim = Trigger(moment, node=node, skip=random.choice((0, 0, 1, 2)), within=_PATIENCE)
    return list(_strike(random, _remover(random, removers), allowances, start, aim))


def _remover(random: Random, removers: Sequence[Allowance]) -> Allowance:
    [remover] = random.choices(removers, _weights([each.nemesis.name for each in removers]))
    return replace(remover, kinds=tuple(random.choices(remover.kinds, _weights(remover.kinds))))


def _stragglers(
    random: Random,
    allowances: Sequence[Allowance],
    aims: Sequence[Trigger],
    start: float,
    end: float,
) -> Iterator[Fault]:
    """A message is held, or sent again, until the round's strikes have changed the view."""
    sends = [aim for aim in aims if aim.moment == "before-send" and aim.name]
    packets = (each for each in allowances if each.nemesis.name == "packet")
    kinds = [kind for each in packets for kind in each.kinds if kind in _LATENESS]
    for aim in random.sample(sends, min(_STRAGGLERS, len(sends))) if kinds else ():
        kind, seconds = random.choice(kinds), round(random.uniform(*_LATE), 3)
        args = {_LATENESS[kind]: seconds}
        yield _over_by(end, Fault("packet", round(start, 3), 0.001, kind, (TRIGGER,), args, at=aim))


def _over_by(end: float, fault: Fault) -> Fault:
    """However late its moment comes."""
    assert fault.at is not None
    within = round(min(_PATIENCE, (end - fault.start) * 0.4), 3) or 0.001
    duration = round(min(fault.duration, end - fault.start - within), 3)
    return replace(fault, duration=max(duration, 0.001), at=replace(fault.at, within=within))


def _moments(random: Random, aims: Sequence[Trigger]) -> list[Trigger]:
    """One sync or message, and many notes: an author marks with a note what is delicate or rare."""
    notes = [aim for aim in aims if aim.moment in ("note", "log")]
    others = [aim for aim in aims if aim not in notes]
    chosen = random.sample(others, min(1, len(others)))
    return chosen + [aim for aim in notes if random.random() < 0.5]


def _strike(
    random: Random, remover: Allowance, allowances: Sequence[Allowance], start: float, aim: Trigger
) -> Iterator[Fault]:
    # A short absence sets off a recovery, and a long one at a note shows what the note left undone.
    odds = (1, 1, 6) if aim.moment == "note" else (1, 3, 3)
    [length] = random.choices(("blip", "failover", "outage"), odds)
    seconds = random.uniform(*(_BLIP if length == "blip" else _OUTAGE))
    if (removal := draw_fault(random, remover, [1], start, seconds)) is None:
        return
    if removal.nemesis in ("kill", "power"):
        aim = _in_the_aftermath(random, aim)
    if _may_move(removal, remover):
        rest = {"partial": (PEERS,), "primary": removal.nodes}.get(removal.kind, removal.nodes[1:])
        removal = replace(removal, nodes=(TRIGGER, *rest))
    else:
        aim = replace(aim, node=removal.nodes[0])
    # With "failover" the node comes back just as its group gives up on it.
    comes_back = length == "failover" and remover.scope.has_primaries
    yield replace(removal, at=aim, until="role" if comes_back else None)

    for other in allowances:
        if fault := _companion(random, other, start, seconds, aim):
            yield fault


def _companion(
    random: Random, allowance: Allowance, start: float, seconds: float, aim: Trigger
) -> Fault | None:
    company = _COMPANY.get(allowance.nemesis.name, _RARE_COMPANY)
    if random.random() >= company.chance:
        return None
    lasts = random.uniform(*_BLIP) if company.brief else 2 * seconds
    if (fault := draw_fault(random, allowance, _weights(allowance.kinds), start, lasts)) is None:
        return None
    if not (company.victims and _may_move(fault, allowance)):
        return replace(fault, flap=None, at=aim)
    victim = random.choice(company.victims)
    if victim == PEERS and "all" not in allowance.kinds:
        # The peers may be all but one of the nodes, which is more than was asked for.
        victim = PEER
    if victim == TRIGGER and company.brief:
        aim = _in_the_aftermath(random, aim)
    # A kind that only says how many nodes no longer holds.
    kind = "" if fault.kind in GROUP_KINDS else fault.kind
    return replace(fault, kind=kind, nodes=(victim,), flap=None, at=aim)


def _in_the_aftermath(random: Random, aim: Trigger) -> Trigger:
    """Killed at a note itself, a node leaves no trace of having reached it."""
    if aim.moment != "note":
        return aim
    return replace(aim, then=random.choice((None, "after-sync", "after-sync", "after-send")))


def _may_move(fault: Fault, allowance: Allowance) -> bool:
    """Whether the fault keeps inside the promise on whichever node it lands."""
    scope = allowance.scope
    effects = effects_of(allowance.nemesis, fault, scope.nodes)
    if any(effect.damaged for effect in effects):
        return len(scope.fragile) == len(scope.nodes)
    return len(scope.mortal) == len(scope.nodes) or not any(effect.killed for effect in effects)


def _weights(names: Sequence[str]) -> list[int]:
    return [_WEIGHTS.get(name, 1) for name in names]
