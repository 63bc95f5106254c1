"""The built-in workloads."""

import importlib

from splitbrain.errors import look_up
from splitbrain.workloads.base import Workload

_HOMES = {
    "list-append": "transactions:ListAppend",
    "rw-register": "transactions:RwRegister",
    "nested": "nested:Nested",
    "long-fork": "long_fork:LongFork",
    "bank": "bank:Bank",
    "register": "register:Register",
    "set": "grow_set:GrowSet",
    "log": "log:Log",
    "atomic-commit": "atomic_commit:AtomicCommit",
    "mail": "mail:Mail",
    "broadcast": "broadcast:Broadcast",
}


def is_built_in(workload: type[Workload]) -> bool:
    return workload.name in _HOMES and workload is built_in(workload.name)


def built_in(name: str) -> type[Workload]:
    module, _, attribute = look_up("workload", name, _HOMES).partition(":")
    found: type[Workload] = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
    return found


def built_in_anomalies() -> list[str]:
    """Those that the built-in workloads' own checkers add."""
    return [anomaly for name in _HOMES for anomaly in built_in(name).anomalies]
