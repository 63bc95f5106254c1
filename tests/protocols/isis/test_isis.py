"""A slice of the many-seed checks, and the paper's failure cases. benchmarks/ runs them whole."""

from collections import Counter

import pytest

import splitbrain
from splitbrain import Fault, Trigger
from splitbrain.protocols.isis.system import Isis

KINDS = ("cbcast", "flush", "abcast", "gbcast", "request")


def site_views(result, node):
    notes = (note for note in result.notes if note["kind"] == "site-view" and note["node"] == node)
    return [(note["fields"]["era"], sorted(note["fields"]["members"])) for note in notes]


def test_isis_is_valid_while_things_really_happen():
    results = [splitbrain.run("isis", seed=seed, time_limit=8) for seed in range(1, 9)]
    assert all(results), [result.verdict for result in results if not result]
    notes = Counter(note["kind"] for result in results for note in result.notes)
    assert all(notes[kind] for kind in ("killed", "state-transfer", "takeover", "readdressed"))


@pytest.mark.parametrize("kind", ["cbcast", "abcast", "gbcast"])
def test_survivors_agree_wherever_a_sender_dies(kind):
    options = {other: int(other == kind) for other in KINDS} | {"groups": 1, "group-size": 4}
    takeovers = 0
    for sends in range(0, 16, 2):
        moment = Trigger("after-send", "Data", "n2", skip=sends)
        plan = [Fault("kill", 0.4, 1.0, "one", ("n2",), at=moment)]
        result = splitbrain.run("isis", seed=1, time_limit=2, rate=60, plan=plan, options=options)
        assert result and result.faults == {"kill": 1}, result.verdict
        takeovers += sum(note["kind"] == "takeover" for note in result.notes)
    assert bool(takeovers) == (kind != "cbcast")


def test_a_minority_stops_and_comes_back_as_new_sites():
    plan = [Fault("partition", 1.0, 3.0, "halves", ("n1", "n2"))]
    result = splitbrain.run("isis", seed=1, time_limit=5, plan=plan)
    assert result, result.verdict
    everyone = ["n1", "n2", "n3", "n4", "n5"]
    assert (1, everyone[2:]) in site_views(result, "n3")
    assert site_views(result, "n3")[-1] == (1, everyone)
    assert all(len(members) > 3 for _, members in site_views(result, "n1"))
    assert len({op.value["process"] for op in result.history if op.process == "n1"}) == 2


def test_a_new_era_begins_when_every_site_has_failed():
    plan = [Fault("kill", 1.0, 0.5, "all", ("n1", "n2", "n3", "n4", "n5"))]
    result = splitbrain.run("isis", seed=1, time_limit=3, plan=plan)
    assert result, result.verdict
    assert {era for era, _ in site_views(result, "n1")} == {1, 2}


def test_buffers_do_not_grow_with_the_run():
    def peak(seconds):
        result = splitbrain.run("isis", seed=2, nemesis="none", time_limit=seconds)
        return max(sum(note["fields"].values()) for note in result.notes if note["kind"] == "sizes")

    assert 0 < peak(50) < 3 * peak(5)


@pytest.mark.parametrize("bug", sorted(set(Isis().bugs()) - {"no-takeover"}))
def test_a_planted_bug_is_found(bug):
    runs = (splitbrain.run("isis", seed=seed, time_limit=10, bug=bug) for seed in range(1, 301))
    assert any(result.valid is False for result in runs)


def test_a_cohort_answers_when_the_coordinator_dies():
    def run(bug):
        plan = [Fault("kill", 1.0, 1.0, "one", ("n2",))]
        return splitbrain.run(
            "isis", seed=1, time_limit=3, plan=plan, options={"request": 30}, bug=bug
        )

    assert run(None) and run("no-takeover").valid is False


def test_the_real_codec_changes_nothing(monkeypatch):
    by_reference = list(splitbrain.run("isis", seed=3, time_limit=4).history)
    monkeypatch.setattr(Isis, "immutable_messages", False)
    assert list(splitbrain.run("isis", seed=3, time_limit=4).history) == by_reference


@pytest.mark.docker
@pytest.mark.long
def test_isis_is_valid_in_docker():
    result = splitbrain.run("isis", on="docker", seed=4, time_limit=10, nemesis="kill,partition")
    assert result, result.verdict
    assert set(result.faults) == {"kill", "partition"} and result.ops["ok"] > 20
