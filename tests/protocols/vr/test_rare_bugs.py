"""The planted bugs that a random search meets seldom, each driven into its window.

Every script runs twice: correct `vr` keeps its word, and the bug breaks it.
"""

import asyncio

import pytest
from vr_story import G, Story

from splitbrain import Effect, Impairment, Skew
from splitbrain.protocols.vr import messages as m


def with_and_without(bug):
    return pytest.mark.parametrize("bug", [None, bug])


async def settled_value(story):
    await story.partition(wait=10)
    [primary] = story.primaries()
    return story[primary].storage.state.base.get("x")


@with_and_without("ack-before-sync")
def test_a_forced_write_survives_on_the_backups_alone(bug):
    story = Story(bug, cohorts=3)

    async def script():
        slow = dict.fromkeys(("g2", "g3"), Impairment(sync_delay=0.2))
        await story.cluster.impose(Effect(impaired=slow))
        await story.write("g1", "forced")
        await story.partition(killed=["g1", "g2", "g3"])
        await story.partition(killed=["g1"], wait=5)
        assert (await settled_value(story) == "forced") is (bug is None)

    story.tell(script)


@with_and_without("wall-clock-lease")
def test_a_clock_that_jumps_back_does_not_stretch_a_lease(bug):
    story = Story(bug, cohorts=3, reads="lease", linger=12)

    async def script():
        await story.partition("g1")
        story["g1"].node._impair(Impairment(skew=Skew(offset=-60)))
        await asyncio.sleep(4)
        assert len(story.primaries()) == 2
        served = type(await story.ask("g1", m.LeaseRead(G, ("x",)))) is m.Returned
        assert served is (bug is not None)

    story.tell(script)


@with_and_without("read-only-no-force")
def test_a_deposed_primary_cannot_prepare_a_read(bug):
    story = Story(bug, cohorts=3, linger=12)

    async def script():
        await story.partition("g1", wait=3)
        await story.write(story.primaries()[1], "newer")
        prepare, _ = await story.call(("r", "x", None))
        assert (await story.ask("g1", prepare) is None) is (bug is None)

    story.tell(script)


@with_and_without("unforced-newview")
def test_a_prepare_waits_for_the_newview_record_that_carries_its_call(bug):
    story = Story(bug, cohorts=3)

    async def script():
        prepare, _ = await story.call()
        story["g1"].views.manage()
        story.cut_off_at("g1", "note", "new-view")
        await asyncio.sleep(0.1)
        assert not story["g2"].storage.state.calls and story["g1"].primary
        assert (await story.ask("g1", prepare) is None) is (bug is None)

    story.tell(script)


@with_and_without("volatile-max-viewid")
def test_a_cohort_remembers_an_invitation_across_a_crash(bug):
    story = Story(bug, cohorts=3, linger=12)

    async def script():
        # g1 becomes primary of a view with a high number, which nobody else hears of.
        story["g1"].views.on_outbid("g2", m.Outbid(G, (9, "g2")))
        story["g1"].views.manage()
        story.cut_off_at("g1", "note", "new-view")
        await asyncio.sleep(0.1)
        await story.partition("g1", killed=["g2", "g3"])
        await story.partition("g1", wait=2)
        await story.write(story.primaries()[1], "forced")
        assert (await settled_value(story) == "forced") is (bug is None)

    story.tell(script)


@with_and_without("diskless-recovery")
def test_a_lost_disk_and_a_stale_cohort_form_no_view(bug):
    story = Story(bug, cohorts=3)

    async def script():
        await story.partition("g3")
        await story.write("g1", "forced")
        await story.partition("g1", killed=["g2"])
        await story.cluster.damage("g2", "lose", 0)
        await story.partition("g1", wait=10)
        assert (await settled_value(story) == "forced") is (bug is None)

    story.tell(script)


@with_and_without("truncating-transfer")
def test_a_crash_in_mid_transfer_leaves_the_old_state_or_the_new(bug):
    story = Story(bug, cohorts=3, checkpoint=4)

    async def script():
        await story.partition(killed=["g3"])
        for value in range(20):
            await story.write("g1", value)
        await story.partition()
        while ("g3", "state-transfer", {"group": G}) not in story.cluster.observer.notes:
            await asyncio.sleep(0.0001)
        story.cluster.watcher = lambda node, moment, _: (
            (node, moment) == ("g3", "after-sync") and story.cluster.kill("g3")
        )
        await asyncio.sleep(0.05)
        story.cluster.watcher = None
        await story.partition(wait=5)
        assert (story["g3"].storage.state.base.get("x") == 19) is (bug is None)

    story.tell(script)


@pytest.mark.parametrize("is_newer", [False, True])
def test_records_of_a_view_that_a_cohort_does_not_remember_break_an_assertion(is_newer):
    story = Story(cohorts=3)

    async def script():
        count, manager = story["g2"].storage.max_viewid
        viewid = (count + (1 if is_newer else -1), manager)
        story.client.send("g2", m.Records(G, viewid, (viewid, 0), (), None, 0.0))
        await asyncio.sleep(0.1)
        assert ("remembers the views" in str(story.cluster.observer.broken)) is is_newer

    story.tell(script)
