"""A test as a value: everything that `test.json` holds, and so everything that a replay needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from splitbrain.cluster.sim.cluster import Physics
from splitbrain.errors import look_up
from splitbrain.harness import registry
from splitbrain.nemesis.base import Nemesis
from splitbrain.nemesis.fault import Fault
from splitbrain.streams import stream
from splitbrain.systems.base import System
from splitbrain.workloads.base import Workload

CLUSTERS = ("sim", "docker", "ssh")


@dataclass(frozen=True, kw_only=True)
class Spec:
    system: str
    workload: str
    on: str
    seed: int
    bug: str | None = None
    options: Mapping[str, Any]
    nodes: tuple[str, ...]
    # On SSH, where each node runs: [user@]host[:port].
    hosts: tuple[str, ...] = ()
    nemeses: tuple[str, ...]
    consistency_models: tuple[str, ...]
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

    @property
    def entropy(self) -> str:
        return f"{self.seed}.{self.salt}"

    def find_system(self) -> System:
        return registry.find_system(self.system, self.bug)

    def find_nemeses(self) -> dict[str, Nemesis]:
        return registry.nemeses_by_name(self.find_system(), self.nemeses)

    def new_workload(self) -> Workload:
        offered = registry.workloads_by_name(self.find_system().workloads)
        workload = look_up("workload", self.workload, offered)
        return workload(stream(self.entropy, "workload"), self.options, self.nodes)
