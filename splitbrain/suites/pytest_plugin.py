"""The pytest plugin. It loads nothing of the harness until a test uses it.

@pytest.mark.splitbrain(seeds=20)
def test_store(fault_test):
    fault_test(MyStore, nemesis="kill,partition")
"""

from __future__ import annotations

import os
import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from splitbrain.harness.result import Result


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("splitbrain")
    group.addoption("--splitbrain-seed", type=int, metavar="N", help="Run only this seed.")
    group.addoption(
        "--splitbrain-on", choices=("sim", "docker", "ssh"), help="Run on this cluster."
    )
    group.addoption(
        "--splitbrain-store", metavar="DIR", help="Where failures are kept. Default: store."
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "splitbrain(seeds): run a `fault_test` on seeds 1 to N, or on the listed seeds"
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Seeds are fixed, so every xdist worker collects the same tests and none is flaky."""
    if "splitbrain_seed" not in metafunc.fixturenames:
        return
    marker = metafunc.definition.get_closest_marker("splitbrain")
    seeds = marker.kwargs.get("seeds", marker.args[0] if marker.args else 1) if marker else 1
    if (only := metafunc.config.getoption("splitbrain_seed")) is not None:
        seeds = [only]
    listed = list(range(1, seeds + 1) if isinstance(seeds, int) else seeds)
    if not listed:
        raise pytest.UsageError(
            f"{metafunc.definition.nodeid}: a fault test needs at least one seed"
        )
    metafunc.parametrize("splitbrain_seed", listed, ids=[f"seed{seed}" for seed in listed])


@pytest.fixture
def fault_test(request: pytest.FixtureRequest, splitbrain_seed: int) -> Callable[..., Result]:
    """`splitbrain.run` with this test's seed. It fails the test unless the run is as `expect`ed."""
    config = request.config

    def run(system: Any = "vr", *, expect: str = "valid", **arguments: Any) -> Result:
        import splitbrain
        from splitbrain.cluster.abilities import CLUSTERS
        from splitbrain.errors import look_up
        from splitbrain.harness.result import Run
        from splitbrain.harness.runner import execute
        from splitbrain.report.text import explanation, plain
        from splitbrain.store.spec import commands, title_of
        from splitbrain.suites.expectation import is_expected

        arguments.setdefault("seed", splitbrain_seed)
        on = arguments["on"] = config.getoption("splitbrain_on") or arguments.get("on", "sim")
        store = config.getoption("splitbrain_store") or config.rootpath / "store"
        arguments.setdefault(
            "store", None if look_up("cluster", on, CLUSTERS).deterministic else store
        )
        result = splitbrain.run(system, **arguments)
        assert isinstance(result, Run)
        met = bool(result) if expect == "valid" else is_expected(expect, result.anomaly_types)
        if met:
            return result
        directory = result.dir or execute(result.spec, store).dir
        assert directory is not None
        name = request.node.nodeid.partition("::")[2].partition("[")[0]
        test = f"{os.path.relpath(request.node.path, config.invocation_params.dir)}::{name}"
        again = ["pytest", test, f"--splitbrain-seed={splitbrain_seed}", f"--splitbrain-on={on}"]
        verdict = {True: "valid", False: "invalid", "unknown": "unknown"}[result.valid]
        lines = [
            f"expected {expect}, got {verdict}: {title_of(result.spec)}",
            *explanation(result.verdict),
        ]
        lines += [f"report: {directory / 'report.html'}", f"repeat: {shlex.join(again)}"]
        lines.append(f"replay: {commands(result.spec, directory)['replay']}")
        pytest.fail(plain("\n".join(lines)), pytrace=False)

    return run
