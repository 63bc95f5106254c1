"""Which faults a test may draw, and the plans that users write."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import msgspec

from splitbrain.cluster.abilities import Abilities
from splitbrain.cluster.base import SYSTEM_MOMENTS
from splitbrain.errors import UsageError, look_up, unknown_name
from splitbrain.harness import registry, simulable
from splitbrain.harness.blueprints import needs_its_image
from splitbrain.harness.experiment import Experiment
from splitbrain.history.text import read_text
from splitbrain.nemesis.base import Nemesis, Scope, acts, effects_of
from splitbrain.nemesis.fault import Fault, Trigger, waits_for_a_moment
from splitbrain.nemesis.outage import Outage, victims
from splitbrain.nemesis.plan import Allowance, vet
from splitbrain.streams import stream
from splitbrain.systems.base import NodeSystem, Promise, System
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.systems.loading import load

_NO_FIT = "no such fault fits its nodes"
# The share of seeds that are given over to one or two nemeses.
_GIVEN_OVER = 0.25


def allowances(
    asked: Sequence[str],
    system: System,
    promise: Promise,
    nodes: tuple[str, ...],
    seed: int,
    cluster: Abilities,
    *,
    swarm: bool = True,
    warn: Callable[[str], None] = lambda text: None,
) -> list[Allowance]:
    """A promised nemesis keeps inside the promise. One that is not promised has a free hand."""
    known = registry.nemeses_by_name(system, asked)
    promised = _kinds(promise.faults, known)
    if "none" in asked and len(asked) > 1:
        raise UsageError("the nemesis 'none' cannot be combined with others")
    wanted = _kinds([name for name in asked if name not in ("all", "none")], known)
    named = set(wanted)
    if "all" in asked:
        wanted = promised | wanted

    order = victims(seed, nodes)
    mortal = order[: promise.killed_nodes]
    inside = Scope(nodes, mortal, mortal[: promise.damaged_disks], system.has_primaries)
    outside = Scope(nodes, nodes, nodes, system.has_primaries)
    allowed = []
    for name, kinds in wanted.items():
        if name in promised and name in asked:
            kinds = promised[name]
        kept = name in promised and set(kinds) <= set(promised[name])
        scopes = [inside] * kept + [outside] * (not kept or "all" not in asked)
        reasons: dict[str, str | None] = {}
        for scope in scopes:
            obstacles = {
                kind: _obstacle(system, cluster, known[name], scope, kind) for kind in kinds
            }
            if usable := tuple(kind for kind in kinds if obstacles[kind] is None):
                allowed.append(Allowance(known[name], usable, scope))
                for kind, why in obstacles.items():
                    if name in asked and why not in (None, _NO_FIT):
                        warn(f"{name}:{kind} is left out: {why}")
                break
            reasons = obstacles
        else:
            if name in asked or "all" not in asked:
                refused = (
                    f"{name}:{kind}".rstrip(":") + f" cannot act on this system: {why}"
                    for kind, why in reasons.items()
                )
                raise UsageError("; ".join(refused))
    if swarm and "all" in asked:
        named.update(_swarm([each.nemesis.name for each in allowed], seed))
        return [each for each in allowed if each.nemesis.name in named]
    return allowed


def _swarm(usable: list[str], seed: int) -> list[str]:
    """Leaving some out lets the rest reach states that a full storm would wash away."""
    random = stream(seed, "swarm")
    most = [name for name in usable if random.random() < 0.85] or usable
    # The others do little alone.
    leads = [name for name in usable if name in ("kill", "partition", "pause", "packet", "power")]
    if not leads or random.random() >= _GIVEN_OVER:
        return most
    return [random.choice(leads), random.choice(usable)]


def _obstacle(
    system: System, cluster: Abilities, nemesis: Nemesis, scope: Scope, kind: str
) -> str | None:
    drawn = nemesis.draw(stream("trial"), scope, kind)
    if drawn is None:
        return _NO_FIT
    return _refusal(system, cluster, nemesis, Fault(nemesis.name, 0, 1, kind, **drawn), scope.nodes)


def _refusal(
    system: System, cluster: Abilities, nemesis: Nemesis, fault: Fault, nodes: tuple[str, ...]
) -> str | None:
    is_simulated = cluster.simulates_os and isinstance(system, ForeignSystem)
    if acts(nemesis) and not (cluster.real_hosts or is_simulated):
        return "it runs commands, which takes --on docker or --on ssh"
    for effect in effects_of(nemesis, fault, nodes):
        if isinstance(system, ForeignSystem) and any(h.clients for h in effect.impaired.values()):
            return "its clients do not send through the Node API"
        reason = system.refusal(effect)
        if reason and not (is_simulated and reason == ForeignSystem.refusal(system, effect)):  # type: ignore[arg-type]
            return reason
    return None


def _kinds(listed: Sequence[str], known: dict[str, Nemesis]) -> dict[str, tuple[str, ...]]:
    kinds: dict[str, tuple[str, ...]] = {}
    for entry in listed:
        name, _, kind = entry.partition(":")
        if registry.is_reference(entry):
            name, kind = load(entry, Nemesis).name, ""
        if name == "membership" and name not in known:
            raise UsageError("membership needs an adapter with `remove_member` and `add_member`")
        if name not in known:
            raise unknown_name("nemesis", name, [*known, "all", "none"])
        every = known[name].kinds or ("",)
        if kind and kind not in every:
            raise unknown_name(f"kind of {name}", kind, known[name].kinds)
        kinds[name] = tuple(dict.fromkeys((*kinds.get(name, ()), *([kind] if kind else every))))
    return kinds


def can_aim(system: System, cluster: Abilities) -> bool:
    return cluster.simulates_os or isinstance(system, NodeSystem)


def aims(system: System, cluster: Abilities, seed: int) -> list[Trigger]:
    if isinstance(system, ForeignSystem):
        return _foreign_aims(system, seed) if cluster.simulates_os else []
    assert isinstance(system, NodeSystem)
    sends = [
        Trigger(moment, kind.__name__)
        for kind in system.aimed_messages
        for moment in ("before-send", "after-send")
    ]
    notes = [Trigger("note", kind) for kind in system.aimed_notes]
    return [Trigger("before-sync"), Trigger("after-sync"), *sends, *notes]


def _foreign_aims(system: ForeignSystem, seed: int) -> list[Trigger]:
    """Nobody has said which moments matter, or come at all. So each seed tries a few, or none."""
    random = stream(seed, "aims")
    acts = random.choice(
        ((), ("send",), ("send", "sync"), ("send", "rename"), ("send", "sync", "rename"))
    )
    moments = [Trigger(f"{when}-{act}") for act in acts for when in ("before", "after")]
    return moments + [Trigger("log", pattern) for pattern in system.aimed_logs]


def read_plan(path: str | Path) -> list[Fault]:
    """A JSON list of faults, or an object with one under "plan", as `test.json` is."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UsageError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from None
    except RecursionError:
        raise UsageError(f"{path}: nested too deeply") from None
    entries = document.get("plan") if isinstance(document, dict) else document
    if not isinstance(entries, list):
        raise UsageError(f'{path}: a plan is a list of faults, or an object with one under "plan"')
    plan = []
    for number, entry in enumerate(entries, 1):
        try:
            _refuse_unknown_keys(entry, Fault)
            _refuse_unknown_keys(entry.get("at") if isinstance(entry, dict) else None, Trigger)
            plan.append(msgspec.convert(entry, Fault))
        except (UsageError, msgspec.ValidationError) as error:
            raise UsageError(f"{path}, fault {number}: {error}") from None
    return plan


def read_outage(path: str | Path, nodes: Sequence[str]) -> Outage | None:
    """That of a `test.json` which `read_plan` has accepted."""
    document = json.loads(read_text(path))
    try:
        given = document.get("outage") if isinstance(document, dict) else None
        outage: Outage | None = msgspec.convert(given, Outage | None)
    except msgspec.ValidationError as error:
        raise UsageError(f"{path}, outage: {error}") from None
    for node in set(outage.nodes if outage else ()) - set(nodes):
        raise unknown_name(f"node of the outage in {path}", node, nodes)
    return outage


def _refuse_unknown_keys(entry: Any, shape: type[Fault | Trigger]) -> None:
    for key in entry if isinstance(entry, dict) else ():
        look_up("key", key, shape.__dataclass_fields__)


def vet_plan(experiment: Experiment, source: str) -> None:
    """Refuse a test whose cluster cannot run its system, or cannot apply its faults."""
    spec, system, nemeses = experiment.spec, experiment.system, experiment.nemeses
    if not spec.abilities.images and needs_its_image(system):
        raise UsageError(f"{spec.system} names an image or a Compose file, which takes --on docker")
    if spec.abilities.simulates_os and isinstance(system, ForeignSystem):
        simulable.vet(system, spec.nodes, spec.options)
    if spec.abilities.named_hosts and len(spec.hosts) != len(spec.nodes):
        raise UsageError(
            f"--on ssh has no default hosts: name {len(spec.nodes)} with --nodes or --nodes-file"
        )
    for fault in spec.plan:
        try:
            vet(fault, nemeses, spec.nodes)
            if reason := _refusal(
                system, spec.abilities, nemeses[fault.nemesis], fault, spec.nodes
            ):
                raise UsageError(f"{fault.kind or 'it'} cannot act on this system: {reason}")
            if fault.start >= spec.time_limit:
                raise UsageError(f"it starts after the time limit of {spec.time_limit:g} s")
            if waits_for_a_moment(fault) and not can_aim(system, spec.abilities):
                raise UsageError("only the simulator can aim a fault at a foreign program's moment")
            if fault.at and isinstance(system, NodeSystem):
                for moment in set(SYSTEM_MOMENTS) & {fault.at.moment, fault.at.then}:
                    raise UsageError(f"a Node program has no moment {moment!r}")
        except UsageError as error:
            raise UsageError(f"{source}, {fault.nemesis} at {fault.start:g} s: {error}") from None
