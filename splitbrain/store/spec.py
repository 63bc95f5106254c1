"""A test as a value: everything that `test.json` holds, and so everything that a replay needs."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splitbrain.cluster.abilities import CLUSTERS, Abilities
from splitbrain.cluster.sim.cluster import Physics
from splitbrain.errors import look_up
from splitbrain.nemesis.fault import Fault
from splitbrain.nemesis.outage import Outage


@dataclass(frozen=True, kw_only=True)
class Spec:
    system: str
    workload: str
    # Whether the workload, and so its checker, is the system's own. The first release left it out.
    own_workload: bool | None = None
    # The working directory of the run, by which its files are found after the project has moved.
    project: str | None = None
    on: str
    seed: int
    bug: str | None = None
    options: Mapping[str, Any]
    nodes: tuple[str, ...]
    # On SSH, where each node runs: [user@]host[:port].
    hosts: tuple[str, ...] = ()
    nemeses: tuple[str, ...]
    consistency_models: tuple[str, ...]
    # The anomalies that are listed, and do not make the run invalid.
    allow: tuple[str, ...] = ()
    time_limit: float
    rate: float
    concurrency: int
    # How many of the clients only read.
    readers: int = 0
    # Operations arrive in groups of this size, which raises contention at the same mean rate.
    burst: int = 1
    physics: Physics = field(default_factory=Physics)
    # Shrinking changes it to try other timings and operations under the same conditions.
    salt: int = 0
    # Whether to keep every message and sync, for the report to draw.
    traced: bool = False
    # The arguments that draw this very test from its seed. None once it has been edited.
    arguments: tuple[str, ...] | None = None
    plan: tuple[Fault, ...]
    # Whether a seed drew the plan, which then leaves calm stretches. The first release left it out.
    drawn_plan: bool | None = None
    # Each of these changes a history, so each is off in a run that was stored before it existed.
    records_nodes: bool = False
    blames_clients: bool = False
    needs_targets: bool = False
    records_harm: bool = False
    # What looked wrong with the test when it was drawn.
    warnings: tuple[str, ...] = ()
    # PYTHONHASHSEED, for a foreign program in the simulator.
    hash_seed: int | None = None
    # After healing, these nodes go away, and the rest must work without them.
    outage: Outage | None = None
    # (seconds into the load, salt): from each of these moments on, timing and operations differ.
    forks: tuple[tuple[float, int], ...] = ()
    # False leaves out the killing of every node before the final reads.
    closing_kill: bool = True
    # Seconds into the load at which every fault is healed, and after which none begins.
    healed_at: float | None = None

    @property
    def entropy(self) -> str:
        return f"{self.seed}.{self.salt}"

    @property
    def has_drawn_plan(self) -> bool:
        return self.arguments is not None if self.drawn_plan is None else self.drawn_plan

    @property
    def abilities(self) -> Abilities:
        return look_up("cluster", self.on, CLUSTERS)


def commands(spec: Spec, directory: Path | None) -> dict[str, str]:
    """The commands that show a run again, by what each does."""
    found = {}
    if directory is not None:
        found["replay"] = shlex.join(["splitbrain", "replay", str(directory)])
    if spec.arguments is not None:
        found["rerun"] = shlex.join(["splitbrain", "run", *spec.arguments])
    return found


def title_of(spec: Spec) -> str:
    system = spec.system.rpartition(":")[2] + (f" with the bug {spec.bug}" if spec.bug else "")
    return f"{system}, {spec.workload}, on {spec.on}, seed {spec.seed}"
