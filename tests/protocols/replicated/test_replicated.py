import asyncio

import pytest
from support import simulate

import splitbrain
from splitbrain import Effect, UsageError
from splitbrain.options import resolve
from splitbrain.protocols.replicated.front_end import FrontEnd
from splitbrain.protocols.replicated.system import Replicated

SCHEMES = ["passive", "active"]


def run(seed, **arguments):
    return splitbrain.run("replicated", seed=seed, time_limit=6, **arguments)


@pytest.mark.parametrize("reads", ["primary", "backup"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_variant_is_valid_inside_its_promise(scheme, reads):
    for seed in (1, 2, 3):
        result = run(seed, nemesis="kill", options={"scheme": scheme, "reads": reads})
        assert result and result.faults["kill"], result.verdict


def test_reads_at_backups_are_sequential_and_not_linearizable():
    options = {"reads": "backup"}
    stale = next(
        seed
        for seed in range(1, 21)
        if run(seed, options=options, consistency_models="linearizable").valid is False
    )
    assert run(stale, options=options, consistency_models="sequential")


def test_a_partition_makes_two_primaries():
    assert any(run(seed, nemesis="partition").valid is False for seed in range(1, 51))


@pytest.mark.parametrize("bug", Replicated().bugs())
def test_a_planted_bug_is_found(bug):
    found = next(each for seed in range(1, 301) if (each := run(seed, bug=bug)).valid is False)
    assert "node-crash" not in found.anomaly_types


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_repeated_request_runs_once_and_a_newcomer_gets_the_state(scheme):
    async def script(cluster):
        def watcher(node, *moment):
            if moment == ("after-send", "Ordered"):
                cluster.watcher = None
                cluster.impose_now(Effect(killed=frozenset("a")))

        client = FrontEnd(cluster.client_node("client"))
        await client.invoke("write", [0, 1])
        # Only b hears of it. A second run would find 2 in the register, and fail.
        cluster.watcher = watcher
        assert await client.invoke("cas", [0, [1, 2]]) == [0, [1, 2]]
        cluster.impose_now(Effect())
        await asyncio.sleep(1)
        cluster.impose_now(Effect(killed=frozenset("bc")))
        assert await client.invoke("read", [0, None]) == [0, 2]
        assert not cluster.observer.crashes

    simulate(Replicated().main, script, options=resolve(Replicated.options, {"scheme": scheme}))


def test_too_few_nodes_for_the_crashes_are_refused():
    with pytest.raises(UsageError, match="more nodes than 2"):
        run(1, nodes=2)


def test_the_real_codec_changes_nothing(monkeypatch):
    by_reference = list(run(1, nemesis="kill").history)
    monkeypatch.setattr(Replicated, "immutable_messages", False)
    assert list(run(1, nemesis="kill").history) == by_reference


@pytest.mark.docker
@pytest.mark.long
def test_it_runs_in_docker():
    result = splitbrain.run(
        "replicated", on="docker", seed=1, time_limit=10, nemesis="kill", options={"timeout": 1}
    )
    assert result and result.faults["kill"], result.verdict
