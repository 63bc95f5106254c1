import functools
import os
from random import Random
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["pytester"]

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=5000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@functools.cache
def docker_problem():
    from splitbrain import ClusterError
    from splitbrain.cluster.real import docker_daemon, image

    try:
        client = docker_daemon.connect()
        image.ensure_image(client, (), print)
    except ClusterError as error:
        return str(error)
    return None


def pytest_runtest_setup(item):
    if item.get_closest_marker("docker") and (problem := docker_problem()):
        pytest.skip(problem)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"in CI a skip is a failure: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def same_fresh_seeds(request, monkeypatch):
    """A test that gives no seed still gets the same ones every time."""
    random = Random(request.node.originalname)
    monkeypatch.setattr(
        "splitbrain.harness.request.secrets", SimpleNamespace(randbelow=random.randrange)
    )


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty directory."""
    from support import Output

    from splitbrain.cli import invoke

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = invoke([str(each) for each in arguments])
        return Output(code, *capsys.readouterr())

    return run
