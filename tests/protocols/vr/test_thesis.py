"""The thesis's own scenarios, on one group of five cohorts whose first primary is g1."""

import asyncio
from collections import Counter

import pytest
from vr_story import NODES, G, Story

import splitbrain
from splitbrain import Fault
from splitbrain.protocols.vr import messages as m
from splitbrain.protocols.vr.location import Locator


@pytest.mark.parametrize("bug", [None, "any-majority"])
def test_5_2_3_a_crashed_primary_and_two_stale_cohorts_form_no_view(bug):
    story = Story(bug, storage="volatile")

    async def script():
        # A partition leaves g4 and g5 in v1, while g1, g2 and g3 form v2 and do some work.
        await story.partition("g4", "g5")
        story["g1"].views.manage()
        await asyncio.sleep(1)
        assert story["g1"].storage.state.view.backups == ("g2", "g3")
        await story.write("g1", "forced in v2")
        # g1 crashes, and recovers with no state on the side of g4 and g5.
        await story.partition("g2", "g3", killed=["g1"])
        await story.partition("g2", "g3", wait=10)
        if bug:
            assert story[story.primaries()[0]].storage.state.base == {}
            return
        assert story.primaries() == []
        await story.partition(wait=5)
        assert {each.storage.state.base["x"] for each in story.cohorts.values()} == {"forced in v2"}

    story.tell(script)


@pytest.mark.parametrize(
    ("normal", "crashed", "forms"),
    [
        ([(1, False)] * 3, [2, 2], True),  # 1: a majority accepted normally
        ([(2, False)], [1, 1], True),  # 2: the crashed ones were in older views
        ([(2, True)], [2, 2], True),  # 3: the primary of their view is here
        ([(2, False), (2, False)], [2], False),
        ([(1, True), (1, False)], [2], False),
        ([(2, True)], [1], False),  # no majority
    ],
)
def test_5_2_3_the_three_rules(normal, crashed, forms):
    story = Story()
    accepts = [m.Accept(G, (9, ""), ((view, "g1"), 0), primary, False) for view, primary in normal]
    accepts += [m.Accept(G, (9, ""), ((view, "g1"), 0), False, True) for view in crashed]

    async def script():
        assert story["g1"].views.can_form_view(dict(zip(NODES, accepts, strict=False))) is forms

    story.tell(script)


@pytest.mark.parametrize("reached_backups", [True, False])
def test_5_3_2_two_active_primaries(reached_backups):
    story = Story()

    async def script():
        if not reached_backups:
            await story.partition("g1")
        prepare, commit = await story.call()
        if reached_backups:
            await story["g1"].primary.buffer.force_to(prepare.pset[0][1])
            await story.partition("g1")
        # An alert backup starts a view change, while g1 has noticed nothing.
        story["g2"].views.manage()
        await asyncio.sleep(0.42)
        assert story.primaries() == ["g1", "g2"]
        if reached_backups:
            # The prepare can succeed at the old primary, but the commit only at the new.
            assert await story.ask("g1", prepare) == m.Prepared(read_only=False)
            assert await story.ask("g1", commit) is None
            assert await story.ask("g2", commit) == m.CommitDone()
            assert story["g2"].storage.state.base == {"x": "new"}
        else:
            assert await story.ask("g1", prepare) is None
            assert await story.ask("g2", prepare) == m.Refused("a view change lost a call")

    story.tell(script)


@pytest.mark.parametrize(("manager", "appointments"), [("g1", 0), ("g3", 1)])
def test_5_4_1_a_view_change_takes_2n_messages_and_one_more_to_appoint(manager, appointments):
    story = Story()

    async def script():
        story.cluster.trace = []
        story[manager].views.manage()
        await asyncio.sleep(2)
        sent = Counter(event[4] for event in story.cluster.trace if event[1] == "send")
        assert (sent["Invite"], sent["Accept"], sent["Appoint"]) == (4, 4, appointments)
        assert story["g5"].storage.cur_viewid == (2, manager)

    story.tell(script)


@pytest.mark.parametrize(("storage", "anomalies"), [("volatile", ["no-progress"]), ("durable", [])])
def test_5_5_a_catastrophe_leaves_the_group_stuck_and_never_wrong(storage, anomalies):
    plan = [Fault("kill", 1, 0.5, nodes=("n1", "n2", "n3", "n4"))]
    result = splitbrain.run("vr", seed=1, plan=plan, time_limit=3, options={"storage": storage})
    assert result.anomaly_types == anomalies and result.checkers["consistency"].valid is True


@pytest.mark.parametrize(("missed", "transfers"), [(3, 0), (100, 1)])
def test_7_2_a_backup_gets_the_whole_state_only_when_it_is_far_behind(missed, transfers):
    story = Story(checkpoint=20)

    async def script():
        await story.partition(killed=["g5"])
        for value in range(missed):
            await story.write("g1", value)
        await story.partition(wait=5)
        assert story["g5"].storage.state.base == {"x": missed - 1}
        notes = story.cluster.observer.notes
        assert notes.count(("g5", "state-transfer", {"group": G})) == transfers

    story.tell(script)


def test_checkpoints_keep_the_journal_and_memory_from_growing():
    story = Story(checkpoint=20)

    async def script():
        for value in range(1000):
            await story.write("g1", value)
        for cohort in story.cohorts.values():
            storage = cohort.storage
            assert len(storage._journal.recover()) < 30 and len(storage._tail) < 50
            assert len(storage.state.ended) < 30

    story.tell(script)


def test_a_lease_ends_before_another_view_begins():
    story = Story(reads="lease")

    async def script():
        read = m.LeaseRead(G, ("x",))
        assert type(await story.ask("g1", read)) is m.Returned
        await story.partition("g1")
        while story.primaries() == ["g1"]:
            await asyncio.sleep(0.001)
        assert await story.ask("g1", read) == m.Refused("no lease")

    story.tell(script)


def test_5_6_a_manager_waits_for_cohorts_that_a_lease_holds_back():
    story = Story(reads="lease", cohorts=3)

    async def script():
        await story.partition(killed=["g3"], wait=2)
        await story.partition(wait=5)
        views = [story[name].storage.cur_viewid for name in ("g1", "g2", "g3")]
        assert views == [views[0]] * 3 and views[0][0] <= 3

    story.tell(script)


def test_5_6_a_manager_waits_one_lease_however_many_old_primaries_answer():
    story = Story(reads="lease", linger=30)

    async def script():
        await story.partition("g1", wait=3)
        await story.partition("g1", "g2", wait=3)
        assert story.primaries() == ["g1", "g2", "g3"]
        await story.partition(killed=["g5"])
        story["g3"].views.manage()
        proposed = story["g3"].storage.max_viewid
        await asyncio.sleep(5)
        assert story.primaries() == ["g3"] and story["g3"].storage.cur_viewid == proposed

    story.tell(script)


def test_a_caller_who_comes_as_a_poll_ends_does_not_spin():
    story = Story()

    async def script():
        locator = Locator(story.client)
        locator._configurations[G] = NODES
        first = asyncio.ensure_future(locator.find(G))
        await asyncio.sleep(0)
        for name in NODES[:3]:
            locator._on_answer(name, story["g1"].whereabouts())
        assert (await locator.find(G)).primary == (await first).primary == "g1"

    story.tell(script)
