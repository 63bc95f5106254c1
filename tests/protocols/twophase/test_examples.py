"""The examples of the lecture notes. Key k lives on server k mod 3."""

import asyncio
from collections import Counter

import pytest
from support import simulate

from splitbrain import Effect, Failed, Journal
from splitbrain.options import resolve
from splitbrain.protocols.twophase.client import TwoPhaseClient
from splitbrain.protocols.twophase.messages import DoAbort
from splitbrain.protocols.twophase.system import TwoPhase

CONTROLS = ["locking", "timestamp", "optimistic"]


def play(script, **options):
    async def run(cluster):
        cluster.trace = []
        await asyncio.sleep(0.01)
        await script(cluster)
        assert not cluster.observer.crashes

    simulate(TwoPhase().main, run, "XYZ", resolve(TwoPhase.options, options))


async def transact(cluster, *steps, client="client"):
    """The completed steps, or None if the transaction aborted."""
    node = cluster.endpoints.get(client) or cluster.client_node(client)
    try:
        return await TwoPhaseClient(node).invoke("txn", list(steps))
    except Failed:
        return None


async def read(cluster, *keys):
    return [value for _, _, value in await transact(cluster, *(["r", key, None] for key in keys))]


def add(key, value=1):
    return ["append", key, value]


def sub(fate, *steps):
    return ["sub", fate, list(steps)]


def sent(cluster):
    return Counter(event[4] for event in cluster.trace if event[1] == "send")


def strike(cluster, moment, name, effect):
    """Impose `effect(node)` at the first such moment."""

    def watcher(node, *now):
        if now == (moment, name):
            cluster.watcher = None
            cluster.impose_now(effect(node))

    cluster.watcher = watcher


@pytest.mark.parametrize("servers", [1, 2, 3])
def test_a_commit_takes_three_messages_for_each_participant(servers):
    async def script(cluster):
        assert await transact(cluster, *map(add, range(servers)))
        await asyncio.sleep(1)
        kinds = ("Join", "CanCommit", "Vote", "DoCommit", "HaveCommitted", "GetDecision")
        assert [sent(cluster)[kind] for kind in kinds] == [servers] * 5 + [0]

    play(script)


def test_probes_find_the_deadlock_of_u_v_and_w_and_abort_one_of_them():
    async def script(cluster):
        # Each takes a lock at its own server, idles there, and then wants the next server's.
        plans = [[add(at), *[["r", at, None]] * 5, add((at + 1) % 3, 2)] for at in range(3)]
        runs = (transact(cluster, *plan, client=f"c{at}") for at, plan in enumerate(plans))
        began = cluster.scheduler.now
        outcomes = await asyncio.gather(*runs)
        assert outcomes.count(None) == 1 and cluster.scheduler.now - began < 0.5
        found = [fields for _, kind, fields in cluster.observer.notes if kind == "deadlock"]
        assert found and all(fields == {"transactions": 3} for fields in found)

    # No wait can time out in half a second, so only the probes can have ended it.
    play(script, control="locking", timeout=5)


def test_optimistic_control_has_no_commitment_deadlock():
    async def script(cluster):
        t = transact(cluster, add(0, "t"), add(1, "t"), client="t")
        u = transact(cluster, add(1, "u"), add(0, "u"), client="u")
        outcomes = await asyncio.wait_for(asyncio.gather(t, u), 0.5)
        await asyncio.sleep(0.1)
        a, b = await read(cluster, 0, 1)
        assert None in outcomes and a == b

    play(script, control="optimistic", timeout=5)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("style", ["flat", "hierarchic"])
@pytest.mark.parametrize("deaf", [False, True])
def test_only_t_t1_and_t12_commit(control, style, deaf):
    """T11 and T2 abort, which orphans T21 and T22. The abort list covers for lost messages."""

    async def script(cluster):
        for name in cluster.nodes if deaf else ():
            cluster.endpoints[name].on(DoAbort, lambda sender, order: None)
        t1 = sub("commit", add(1, "1"), sub("abort", add(0, "11")), sub("commit", add(2, "12")))
        t2 = sub("abort", sub("commit", add(2, "21")), sub("commit", add(1, "22")))
        assert await transact(cluster, add(0, "T"), t1, t2)
        assert bool(sent(cluster)["CanCommitBelow"]) == (style == "hierarchic")
        await asyncio.sleep(0.1)
        assert await read(cluster, 0, 1, 2) == [("T",), ("1",), ("12",)]

    play(script, control=control, **{"nested-commit": style})


@pytest.mark.parametrize("control", CONTROLS)
def test_a_server_that_lost_tentative_work_does_not_vote_for_what_is_left(control):
    async def script(cluster):
        # The restart is at once, so the second call reaches the server's next life.
        def restart(node):
            cluster.kill(node)
            return Effect()

        for attempt in range(6):
            strike(cluster, "after-send", "Returned", restart)
            assert await transact(cluster, add(0, attempt), add(3, attempt)) is None
        assert sent(cluster)["CanCommit"]
        await asyncio.sleep(2)
        assert await read(cluster, 0, 3) == [None, None]

    play(script, control=control)


def test_an_uncertain_participant_keeps_its_locks_until_the_coordinator_is_back():
    async def script(cluster):
        strike(cluster, "before-send", "DoCommit", lambda node: Effect(killed=frozenset([node])))
        assert await transact(cluster, add(0), add(1), add(2))
        await asyncio.sleep(10)
        assert [await transact(cluster, add(key, 2)) for key in (0, 1, 2) * 3] == [None] * 9
        cluster.impose_now(Effect())
        await asyncio.sleep(1)
        assert await read(cluster, 0, 1, 2) == [(1,)] * 3

    play(script)


def test_checkpoints_keep_the_recovery_file_short_and_lose_nothing():
    async def script(cluster):
        for value in range(30):
            assert await transact(cluster, add(0, value))
        assert len(Journal(cluster.endpoints["X"].disk, "recovery").recover()) < 12
        cluster.impose_now(Effect(killed=frozenset("XYZ")))
        cluster.impose_now(Effect())
        await asyncio.sleep(1)
        assert await read(cluster, 0) == [tuple(range(30))]

    play(script, checkpoint=8)
