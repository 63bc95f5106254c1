"""`splitbrain run` for Python."""

import sys
from collections.abc import Sequence
from pathlib import Path

from splitbrain.errors import UsageError
from splitbrain.harness.request import Request, draw
from splitbrain.harness.result import Result
from splitbrain.harness.runner import execute
from splitbrain.nemesis.fault import Fault
from splitbrain.options import Options
from splitbrain.systems.base import System


def run(
    system: str | type[System] = "vr",
    *,
    on: str = "sim",
    workload: str | None = None,
    nemesis: str | Sequence[str] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    rate: float | None = None,
    concurrency: int | str | None = None,
    consistency_models: str | Sequence[str] | None = None,
    allow: str | Sequence[str] | None = None,
    options: Options | None = None,
    bug: str | None = None,
    plan: str | Path | Sequence[Fault] | None = None,
    nodes: int | str | Sequence[str] | None = None,
    store: str | Path | None = None,
) -> Result:
    """Run one test. The arguments are the command's; without `store`, nothing is written."""
    request = Request(
        system=reference_to(system),
        on=on,
        workload=workload,
        nemesis=nemesis,
        seed=seed,
        time_limit=time_limit,
        rate=rate,
        concurrency=concurrency,
        consistency_models=consistency_models,
        allow=allow,
        options=options or {},
        bug=bug,
        plan=plan,
        nodes=nodes,
    )
    return execute(draw(request), store)


def reference_to(system: str | type[System]) -> str:
    """Nodes and replays import a system by name, so a class must have one."""
    if isinstance(system, str):
        return system
    module = sys.modules[system.__module__] if isinstance(system, type) else None
    if module is None or getattr(module, system.__name__, None) is not system:
        raise UsageError("a system is a name, or a class defined at the top level of a module")
    in_package = "." in module.__name__ or hasattr(module, "__path__")
    file = getattr(module, "__file__", None)
    return f"{module.__name__ if in_package or file is None else file}:{system.__name__}"
