"""Fault injection for distributed systems. The public names are in `__all__` and docs/api.md.

Each is imported on first use, so that a node needs only the standard library.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from splitbrain.checkers.linearizable.models import Model as Model
    from splitbrain.checkers.verdict import Anomaly as Anomaly
    from splitbrain.checkers.verdict import Step as Step
    from splitbrain.checkers.verdict import Verdict as Verdict
    from splitbrain.cluster.codec import message as message
    from splitbrain.cluster.condition import Effect as Effect
    from splitbrain.cluster.condition import Impairment as Impairment
    from splitbrain.cluster.condition import Skew as Skew
    from splitbrain.cluster.disk import Disk as Disk
    from splitbrain.cluster.journal import DamagedJournal as DamagedJournal
    from splitbrain.cluster.journal import Journal as Journal
    from splitbrain.cluster.node import Envelope as Envelope
    from splitbrain.cluster.node import Node as Node
    from splitbrain.cluster.real.host import Host as Host
    from splitbrain.errors import ClusterError as ClusterError
    from splitbrain.errors import UsageError as UsageError
    from splitbrain.harness.api import run as run
    from splitbrain.harness.check import check as check
    from splitbrain.harness.result import Result as Result
    from splitbrain.history.history import History as History
    from splitbrain.history.op import Op as Op
    from splitbrain.history.reading import read_history as read_history
    from splitbrain.nemesis.base import Nemesis as Nemesis
    from splitbrain.nemesis.base import Scope as Scope
    from splitbrain.nemesis.fault import Fault as Fault
    from splitbrain.nemesis.fault import Trigger as Trigger
    from splitbrain.options import Option as Option
    from splitbrain.options import Options as Options
    from splitbrain.search.replay import replay as replay
    from splitbrain.search.shrink import shrink as shrink
    from splitbrain.suites.rows import suite_results as suite_results
    from splitbrain.suites.strategies import fault_plans as fault_plans
    from splitbrain.systems.base import Bug as Bug
    from splitbrain.systems.base import Client as Client
    from splitbrain.systems.base import Failed as Failed
    from splitbrain.systems.base import NodeSystem as NodeSystem
    from splitbrain.systems.base import Promise as Promise
    from splitbrain.systems.foreign import BlockingClient as BlockingClient
    from splitbrain.systems.foreign import ForeignSystem as ForeignSystem
    from splitbrain.systems.foreign import as_user as as_user
    from splitbrain.workloads.base import Workload as Workload

__version__ = "0.1.0"

_MODULES = {
    "checkers.linearizable.models": ("Model",),
    "checkers.verdict": ("Anomaly", "Step", "Verdict"),
    "cluster.codec": ("message",),
    "cluster.condition": ("Effect", "Impairment", "Skew"),
    "cluster.disk": ("Disk",),
    "cluster.journal": ("DamagedJournal", "Journal"),
    "cluster.node": ("Envelope", "Node"),
    "cluster.real.host": ("Host",),
    "errors": ("ClusterError", "UsageError"),
    "harness.api": ("run",),
    "harness.check": ("check",),
    "search.replay": ("replay",),
    "harness.result": ("Result",),
    "search.shrink": ("shrink",),
    "suites.strategies": ("fault_plans",),
    "suites.rows": ("suite_results",),
    "history.history": ("History",),
    "history.op": ("Op",),
    "history.reading": ("read_history",),
    "nemesis.base": ("Nemesis", "Scope"),
    "nemesis.fault": ("Fault", "Trigger"),
    "options": ("Option", "Options"),
    "systems.base": ("Bug", "Client", "Failed", "NodeSystem", "Promise"),
    "systems.foreign": ("BlockingClient", "ForeignSystem", "as_user"),
    "workloads.base": ("Workload",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'splitbrain' has no attribute {name!r}")
        try:
            found = getattr(importlib.import_module(f"splitbrain.{_HOMES[name]}"), name)
        except ModuleNotFoundError as missing:
            # A node imports the user's whole file, with names that only the controller uses.
            found = _unavailable(name, missing)
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


def _unavailable(name: str, missing: ModuleNotFoundError) -> type:
    def refuse(*args: Any, **kwargs: Any) -> None:
        raise RuntimeError(f"splitbrain.{name} works only on the controller") from missing

    return type(name, (), {"__init__": refuse})
