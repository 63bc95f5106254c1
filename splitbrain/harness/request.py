"""Turns what a user asks for, and a seed, into one fully drawn test."""

import math
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from splitbrain.cluster.abilities import CLUSTERS
from splitbrain.cluster.real.login import parse_destination
from splitbrain.cluster.sim.cluster import Physics
from splitbrain.errors import UsageError, look_up
from splitbrain.harness import blueprints, registry, waivers
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.faults import aims, allowances, read_outage, read_plan, vet_plan
from splitbrain.harness.project import located, relative
from splitbrain.history.history import History
from splitbrain.history.text import read_text
from splitbrain.nemesis.aiming import with_aimed
from splitbrain.nemesis.fault import Fault
from splitbrain.nemesis.outage import draw_outage
from splitbrain.nemesis.plan import draw_plan
from splitbrain.options import Options, names, resolve
from splitbrain.store.spec import Spec
from splitbrain.streams import stream
from splitbrain.systems.base import NodeSystem, System
from splitbrain.workloads.base import Workload
from splitbrain.workloads.catalog import is_built_in

TIME_LIMIT, RATE = 20.0, 25.0
_MOST_NODES, _MOST_CLIENTS = 100, 10_000
# "controller" and the clients' names are endpoints too, and "nemesis" is a process.
_NODE_NAME = re.compile(r"(?!(?:c\d+|controller|nemesis)\Z)\w[\w.-]*\Z", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `splitbrain run`. None leaves a choice to the system or the seed."""

    system: str = "vr"
    on: str = "sim"
    workload: str | None = None
    nemesis: str | Sequence[str] | None = None
    seed: int | None = None
    time_limit: float | None = None
    rate: float | None = None
    concurrency: int | str | None = None
    consistency_models: str | Sequence[str] | None = None
    allow: str | Sequence[str] | None = None
    options: Options = field(default_factory=dict)
    bug: str | None = None
    plan: str | Path | Sequence[Fault] | None = None
    nodes: int | str | Sequence[str] | None = None


def fresh_seed() -> int:
    return secrets.randbelow(1_000_000_000)


def draw(request: Request) -> Spec:
    seed = fresh_seed() if request.seed is None else request.seed
    system, asked_for = registry.find_system(request.system), request
    if request.bug is not None:
        bug = look_up("bug", request.bug, system.bugs())
        system, given = bug.system, {**bug.options, **request.options}
        asked_for = replace(request, options=given, workload=request.workload or bug.workload)
    workload, options = _workload_and_options(asked_for, system, seed)
    cluster = look_up("cluster", request.on, CLUSTERS)
    hosts = ssh_hosts(request.nodes) if cluster.named_hosts else ()
    nodes = _nodes(len(hosts) or request.nodes, system)
    warnings = list(registry.misspellings(system))
    if cluster.images:
        blueprints.of(system, nodes, warnings.append)
    elif blueprints.has_own_image(system):
        warnings.append("only Docker uses the adapter's image, so its commands run without it")
    system.validate(options, nodes)
    promise = system.promise(options)
    time_limit = _positive("the time limit", request.time_limit, TIME_LIMIT)

    asked = names(request.nemesis) or (("all",) if request.plan is None else ("none",))
    allowed = allowances(asked, system, promise, nodes, seed, cluster, warn=warnings.append)
    if request.plan is None:
        plan = draw_plan(seed, allowed, time_limit, system.pace)
        plan = with_aimed(plan, seed, allowed, time_limit, aims(system, cluster, seed), system.pace)
    else:
        plan = list(
            read_plan(request.plan) if isinstance(request.plan, str | Path) else request.plan
        )
        if request.time_limit is None:
            time_limit = max([time_limit, *(fault.start + fault.duration for fault in plan)])
    # Faults from beyond the promise may have used up the spare nodes already.
    is_all_drawn = request.plan is None and asked == ("all",)
    outage = draw_outage(seed, nodes, promise.spare_nodes * is_all_drawn)
    if isinstance(request.plan, str | Path):
        outage = read_outage(request.plan, nodes)
    spec = Spec(
        system=located(request.system),
        workload=workload.name,
        own_workload=not is_built_in(workload),
        project=str(Path.cwd()),
        on=request.on,
        seed=seed,
        bug=request.bug,
        options=options,
        nodes=nodes,
        hosts=hosts,
        nemeses=tuple(map(located, asked)),
        consistency_models=names(request.consistency_models) or promise.consistency,
        allow=waivers.allowed(request.allow, workload.anomalies),
        time_limit=time_limit,
        rate=_positive("the rate", request.rate, RATE),
        concurrency=_concurrency(request.concurrency, len(nodes), seed),
        drawn_plan=request.plan is None,
        records_nodes=True,
        blames_clients=True,
        needs_targets=True,
        records_harm=True,
        warnings=tuple(warnings),
        hash_seed=None if isinstance(system, NodeSystem) else 0,
        outage=outage,
        burst=stream(seed, "burst").choice((1, 2, 4, 8)),
        physics=_physics(seed, system),
        arguments=_arguments(replace(request, seed=seed)),
        plan=tuple(sorted(plan, key=lambda fault: fault.start)),
    )
    experiment = Experiment.of(spec, system)
    vet_plan(experiment, str(request.plan) if isinstance(request.plan, str | Path) else "the plan")
    experiment.new_workload().check(History(), spec.consistency_models)
    return replace(spec, readers=_readers(spec, experiment.new_workload()))


def _workload_and_options(
    request: Request, system: System, seed: int
) -> tuple[type[Workload], dict[str, Any]]:
    given, name = dict(request.options), request.workload
    own = resolve(system.options, {k: v for k, v in given.items() if k in system.options}, seed)
    offered = registry.workloads_by_name(system.workloads_for(own))
    workload = look_up(f"workload of {request.system}", name or next(iter(offered)), offered)
    return workload, resolve({**workload.options, **system.options}, given, seed)


def ssh_hosts(asked: int | str | Sequence[str] | None) -> tuple[str, ...]:
    hosts = () if isinstance(asked, int) or str(asked).isdecimal() else names(asked)
    for host in hosts:
        parse_destination(host)
    return hosts


def read_nodes(path: Path) -> list[str]:
    """A node a line, or several with commas or spaces between. `#` starts a comment."""
    lines = (line.partition("#")[0] for line in read_text(path).splitlines())
    nodes = [word.strip('"') for line in lines for word in re.split(r"[\s,;]+", line) if word]
    if not nodes:
        raise UsageError(f"{path} names no node")
    return nodes


def _nodes(asked: int | str | Sequence[str] | None, system: System) -> tuple[str, ...]:
    asked = blueprints.named_nodes(system) or system.node_count if asked is None else asked
    if isinstance(asked, int) or (isinstance(asked, str) and asked.isdecimal()):
        asked = [f"n{number + 1}" for number in range(min(int(asked), _MOST_NODES + 1))]
    nodes = names(asked)
    if not 0 < len(nodes) <= _MOST_NODES:
        raise UsageError(f"a cluster has from 1 to {_MOST_NODES} nodes")
    for node in nodes:
        if not _NODE_NAME.match(node):
            raise UsageError(f"{node!r} cannot name a node: use a plain name such as n1")
        if nodes.count(node) > 1:
            raise UsageError(f"the node {node} is named twice")
    return nodes


def _positive(what: str, given: float | None, default: float) -> float:
    if given is not None and not 0 < given < math.inf:
        raise UsageError(f"{what} must be a number above 0, not {given:g}")
    return default if given is None else float(given)


def _concurrency(given: int | str | None, nodes: int, seed: int) -> int:
    # With many clients, some are still free to look when a fault has the others stuck.
    given = stream(seed, "clients").choice(("2n", "6n")) if given is None else given
    match = re.fullmatch(r"(\d{1,9})(n?)", str(given).strip())
    clients = int(match[1]) * (nodes if match[2] else 1) if match else 0
    if not 0 < clients <= _MOST_CLIENTS:
        raise UsageError(
            f"concurrency is a number of clients from 1 to {_MOST_CLIENTS:,}, such as 10,"
            f" or a multiple of the nodes, such as 2n; not {given!r}"
        )
    return clients


def _readers(spec: Spec, trial: Workload) -> int:
    """None if there are few clients, no faults to depose a primary, or no reads to make."""
    reads = (trial.only_reads(trial.next()) for _ in range(100))
    if spec.concurrency < 8 or not spec.plan or not any(reads):
        return 0
    return int(spec.concurrency * stream(spec.seed, "readers").choice((0, 0.3, 0.4)))


def _physics(seed: int, system: System) -> Physics:
    random = stream(seed, "physics")
    physics = Physics(
        latency=random.choice((0.0003, 0.001, 0.003, 0.006)),
        tail=random.choice((0, 5, 20)),
        loss=random.choice((0, 0, 0.0005, 0.003)),
        sync_time=random.choice((0.0002, 0.002, 0.008, 0.016)),
    )
    reliable = isinstance(system, NodeSystem) and system.reliable_network
    return replace(physics, tail=0, loss=0, fifo=True) if reliable else physics


def _arguments(request: Request) -> tuple[str, ...] | None:
    if request.plan is not None:
        return None
    words = [request.system]
    for name, value in vars(request).items():
        if isinstance(value, Mapping):
            words += [
                word for pair in value.items() for word in ("--option", "{}={}".format(*pair))
            ]
        elif name != "system" and value is not None and (name, value) != ("on", "sim"):
            text = ",".join(value) if isinstance(value, list | tuple) else str(value)
            words += [f"--{name.replace('_', '-')}", text.removesuffix(".0")]
    # So that the command works in another copy of the project.
    return tuple(map(relative, words))
