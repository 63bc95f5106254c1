"""The real databases on Docker: what each must show, and what each must survive."""

import time

import pytest

import splitbrain
from splitbrain import Fault
from splitbrain.databases.etcd.system import Etcd
from splitbrain.databases.mariadb.system import Mariadb
from splitbrain.databases.nats.system import Nats
from splitbrain.databases.postgresql.system import Postgresql
from splitbrain.databases.redis.client import RedisClient
from splitbrain.databases.redis.system import Redis
from splitbrain.databases.sql.client import SqlClient

pytestmark = [pytest.mark.docker, pytest.mark.long]

SYSTEMS = (Etcd, Postgresql, Mariadb, Redis, Nats)
PACKAGES = (*(each for system in SYSTEMS for each in system.packages), "libfaketime")
TRIES = 3
SQL_LOAD = {"rate": 200, "concurrency": 10, "time_limit": 8}


@pytest.fixture
def run(monkeypatch, tmp_path):
    # One image for them all builds in much less time than one for each.
    for system in SYSTEMS:
        monkeypatch.setattr(system, "packages", PACKAGES)
    return lambda system, **how: splitbrain.run(system, on="docker", store=tmp_path, **how)


def find(run, system, wanted, allowed=None, **how):
    """Timing decides whether an anomaly shows, so a valid run is tried again."""
    for seed in range(1, TRIES + 1):
        result = run(system, seed=seed, **how)
        found = set(result.anomaly_types)
        assert allowed is None or found <= allowed, result.summary()
        if found & wanted:
            assert result.valid is False
            return result
    pytest.fail(f"{TRIES} runs did not show {wanted}; the last was {result.summary()}")


def passes(result, *faults):
    assert result.valid is True, result.summary()
    assert set(result.faults) == set(faults) and result.ops["ok"] > 50, result.summary()


def test_etcd_serializable_reads_are_stale_under_partitions(run):
    how = {"options": {"reads": "serializable"}, "nemesis": "partition", "time_limit": 8}
    result = find(run, "etcd", {"nonlinearizable"}, rate=100, **how)
    assert result.faults["partition"]


@pytest.mark.parametrize(("workload", "nodes"), [("register", 3), ("list-append", 5)])
def test_etcd_default_reads_survive_kills_pauses_and_partitions(run, workload, nodes):
    faults = ("kill", "pause", "partition")
    how = {"workload": workload, "nodes": nodes, "nemesis": faults, "time_limit": 24}
    passes(run("etcd", seed=1, rate=50, **how), *faults)


def test_postgresql_repeatable_read_is_snapshot_isolation_and_not_serializable(run):
    how = {"options": {"isolation": "repeatable-read"}, "consistency_models": "serializable"}
    find(run, "postgresql", {"G2-item"}, {"G2-item"}, nemesis="none", **how, **SQL_LOAD)


def test_mariadb_repeatable_read_is_not_snapshot_isolation(run):
    how = {"options": {"isolation": "repeatable-read"}, "consistency_models": "snapshot-isolation"}
    find(run, "mariadb", {"G-single-item", "lost-update"}, nemesis="none", **how, **SQL_LOAD)


@pytest.mark.parametrize("workload", ["list-append", "bank"])
@pytest.mark.parametrize("system", ["postgresql", "mariadb"])
def test_serializable_survives_kills_and_power_loss(run, system, workload):
    plan = [Fault("power" if workload == "list-append" else "kill", 3, 0.5, nodes=("n1",))]
    how = {"workload": workload, "options": {"isolation": "serializable"}, "plan": plan}
    passes(run(system, seed=1, **how, **SQL_LOAD), plan[0].nemesis)


LAZY = {
    "postgresql": {"synchronous_commit": "off"},
    "mariadb": {"innodb_flush_log_at_trx_commit": 2},
}


@pytest.mark.parametrize("system", LAZY)
def test_power_loss_takes_commits_that_were_answered_before_their_sync(run, system):
    find(run, system, {"lost-write"}, options=LAZY[system], nemesis="power", **SQL_LOAD)


def test_etcd_survives_power_loss_slow_links_wrong_clocks_and_changing_members(run):
    everyone = ("n1", "n2", "n3")
    plan = [
        Fault("membership", 0.5, 0.5, nodes=("@primary",)),
        Fault("packet", 3, 2, "delay", everyone, {"seconds": 0.1}),
        Fault("clock", 4, 3, "jump", ("n2",), {"seconds": 100}),
        Fault("power", 6, 0.3, nodes=everyone),
    ]
    result = run("etcd", seed=1, rate=50, plan=plan, time_limit=10)
    passes(result, "membership", "packet", "clock", "power")
    log = "".join(each.read_text() for each in (result.dir / "logs").iterdir())
    assert "removed member" in log and "added member" in log


def test_redis_loses_acknowledged_writes_when_the_primary_is_cut_off(run):
    plan = [Fault("partition", 1, 7, "primary", nodes=("@primary",))]
    result = find(run, "redis", {"lost-write"}, plan=plan, time_limit=10)
    assert "lost-write" in result.checkers["durability"].anomaly_types


def test_redis_loses_nothing_without_faults(run):
    passes(run("redis", seed=1, nemesis="none", time_limit=8))


def test_nats_loses_acknowledged_messages_with_the_power(run):
    plan = [Fault("power", 2, 0.3, nodes=("n1",))]
    find(run, "nats", {"lost-write"}, plan=plan, time_limit=3)


def test_nats_survives_a_kill_and_the_loss_of_its_leader(run):
    # The kill waits out the election: a deposed leader that dies before it hears of the next one
    # meets a real bug of NATS, which docs/systems/databases.md describes.
    plan = [Fault("partition", 2, 3, "primary", ("@primary",)), Fault("kill", 15, 1, nodes=("n1",))]
    passes(run("nats", seed=1, rate=60, plan=plan, time_limit=17), "kill", "partition")


def test_a_jump_moves_the_clock_of_redis(run, monkeypatch):
    hours_ahead, invoke = [], RedisClient.invoke

    def look_then_invoke(client, f, value):
        seconds, _ = client._servers[min(client._servers)].call("TIME")
        hours_ahead.append(round((int(seconds) - time.time()) / 3600))
        return invoke(client, f, value)

    monkeypatch.setattr(RedisClient, "invoke", look_then_invoke)
    plan = [Fault("clock", 1, 1, "jump", nodes=("n1", "n2", "n3"), args={"seconds": 7200})]
    assert run("redis", seed=1, plan=plan, time_limit=3).faults == {"clock": 1}
    assert set(hours_ahead) == {0, 2}


@pytest.mark.parametrize(
    ("system", "query"),
    [("postgresql", "SELECT extract(epoch FROM now())"), ("mariadb", "SELECT UNIX_TIMESTAMP()")],
    ids=["postgresql", "mariadb"],
)
def test_a_jump_moves_the_servers_clock_and_not_the_hosts(run, monkeypatch, system, query):
    hours_ahead, boot_times, invoke = [], [], SqlClient.invoke

    def look_then_invoke(client, f, value):
        with client._transaction():
            [[server_time]] = client._run(query)
        hours_ahead.append(round((float(server_time) - time.time()) / 3600))
        boot_times.append(time.time() - time.monotonic())
        return invoke(client, f, value)

    monkeypatch.setattr(SqlClient, "invoke", look_then_invoke)
    plan = [Fault("clock", 1, 2, "jump", nodes=("n1",), args={"seconds": 7200})]
    result = run(system, seed=1, plan=plan, time_limit=4)
    assert result.faults == {"clock": 1} and result.valid is True, result.summary()
    assert set(hours_ahead) == {0, 2} and hours_ahead[-1] == 0
    assert max(boot_times) - min(boot_times) < 60
