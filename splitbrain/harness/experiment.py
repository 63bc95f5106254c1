"""A test with its names resolved to code, which happens once, when a run starts."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import splitbrain
from splitbrain.cluster.condition import Effect
from splitbrain.errors import look_up
from splitbrain.harness import registry
from splitbrain.nemesis.base import Nemesis, effects_of
from splitbrain.store.spec import Spec
from splitbrain.streams import stream
from splitbrain.systems.base import Promise, System
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.systems.loading import load_module
from splitbrain.workloads.base import Workload


@dataclass(frozen=True)
class Experiment:
    spec: Spec
    system: System
    workload: type[Workload]
    nemeses: Mapping[str, Nemesis]

    @classmethod
    def of(cls, spec: Spec, system: System | None = None) -> "Experiment":
        system = system or registry.find_system(spec.system, spec.bug)
        workload = look_up("workload", spec.workload, registry.workloads_by_name(system.workloads))
        return cls(spec, system, workload, registry.nemeses_by_name(system, spec.nemeses))

    @property
    def promise(self) -> Promise:
        return self.system.promise(self.spec.options)

    @property
    def effects(self) -> list[Effect]:
        nodes = self.spec.nodes
        return [e for f in self.spec.plan for e in effects_of(self.nemeses[f.nemesis], f, nodes)]

    @property
    def closes_with_power_loss(self) -> bool:
        named = {name.partition(":")[0] for name in (*self.promise.faults, *self.spec.nemeses)}
        is_wanted = "power" in named or any(effect.unpowered for effect in self.effects)
        return is_wanted and self.promise.power_cut and self.promise.killed_nodes is None

    @property
    def closes_with_a_kill(self) -> bool:
        promise = self.promise
        kills_all = not {"kill", "kill:all"}.isdisjoint(promise.faults)
        return kills_all and promise.power_cut and promise.killed_nodes is None

    def new_workload(self) -> Workload:
        return new_workload(self.workload, self.spec)


def new_workload(kind: type[Workload], spec: Spec) -> Workload:
    workload = kind(stream(spec.entropy, "workload"), spec.options, spec.nodes)
    workload.allowed_anomalies = spec.allow
    return workload


def code_of(spec: Spec) -> dict[str, Path]:
    """The files or packages that a test's nodes import, by their name on the import path."""
    code = {"splitbrain": Path(splitbrain.__file__).parent}
    module = load_module(registry.reference_of(spec.system))
    top, *inner = module.__name__.split(".")
    file = Path(module.__file__ or "")
    depth = len(inner) + (file.name == "__init__.py")
    code.setdefault(top if depth else file.name, file.parents[depth - 1] if depth else file)
    return code


def code_digest(spec: Spec) -> str:
    system = registry.find_system(spec.system)
    copied = system.files.values() if isinstance(system, ForeignSystem) else ()
    return _digest((*code_of(spec).values(), *filter(Path.exists, map(Path, copied))))


@cache
def _digest(paths: tuple[Path, ...]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
