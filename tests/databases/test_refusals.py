"""What the databases turn down before any container starts."""

import json
import subprocess
import sys

import pytest

DRIVERS = {"etcd": "etcd3gw", "postgresql": "psycopg", "mariadb": "pymysql", "redis": "redis"}
DRIVERS["nats"] = "nats"


@pytest.mark.parametrize("system", DRIVERS)
def test_the_simulator_says_why_it_cannot(cli, system):
    output = cli("run", system, "--on", "sim")
    assert output.code == 254 and "Node API" in output.err


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("etcd --nemesis disk:slow", "disk:slow cannot act"),
        ("postgresql --nemesis membership", "remove_member"),
        ("postgresql --nemesis partition", "partition"),
        ("postgresql --option isolation=snapshot", "isolation"),
        ("mariadb --nodes 3", "one server"),
        ("mariadb --workload bank --option isolation=read-committed", "at least as strong"),
        ("nats --nodes 6", "at most 5"),
        ("nats --option max-writes-per-key=501", "at most 500"),
        ("redis --nodes 2", "at least 3"),
    ],
)
def test_what_cannot_be_tested_is_refused(cli, arguments, reason):
    output = cli("run", *arguments.split(), "--on", "docker")
    assert output.code == 254 and reason in " ".join(output.err.split())


@pytest.mark.parametrize(("system", "driver"), DRIVERS.items())
def test_a_missing_driver_names_the_extra(cli, monkeypatch, system, driver):
    monkeypatch.setitem(sys.modules, driver, None)
    output = cli("run", system, "--on", "docker")
    assert output.code == 254
    assert f"pip install 'splitbrain[{system}]'" in " ".join(output.err.split())


def test_list_needs_no_driver():
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({list(DRIVERS.values())}));"
        "from splitbrain.cli import invoke; sys.exit(invoke(['list', '--json']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    systems = json.loads(done.stdout)["systems"]
    assert all(systems[name]["on"] == ["docker", "ssh"] for name in DRIVERS)
