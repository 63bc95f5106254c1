"""A slice of the many-seed checks. benchmarks/ runs them whole."""

import pytest

import splitbrain
from splitbrain.protocols.vr.system import Vr

FAULTS = "kill,partition,clock"


def test_vr_is_valid_while_things_really_happen():
    runs_that_wrote_to_two_groups = 0
    for seed in range(1, 9):
        result = splitbrain.run("vr", seed=seed, nemesis=FAULTS)
        assert result, (seed, result.verdict)
        assert sum(note["kind"] == "new-view" for note in result.notes) > 8
        committed = [op.value for op in result.history if op.type == "ok" and op.phase is None]
        groups = result.spec.options["groups"]
        assert any(len({key % groups for _, key, _ in steps}) > 1 for steps in committed)
        # A seed that draws short transactions and mostly reads may have none of these.
        runs_that_wrote_to_two_groups += any(n["fields"].get("groups", 0) > 1 for n in result.notes)
    assert runs_that_wrote_to_two_groups >= 6


@pytest.mark.parametrize("bug", ["no-force", "early-unlock"])
def test_a_planted_bug_is_found_within_50_seeds(bug):
    runs = (splitbrain.run("vr", seed=seed, nemesis=FAULTS, bug=bug) for seed in range(1, 51))
    assert any(result.valid is False for result in runs)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_real_codec_changes_nothing(seed, monkeypatch):
    def history():
        return list(splitbrain.run("vr", seed=seed, time_limit=6).history)

    by_reference = history()
    monkeypatch.setattr(Vr, "immutable_messages", False)
    assert history() == by_reference


@pytest.mark.parametrize("workload", Vr.workloads)
@pytest.mark.parametrize(
    "options",
    [{"storage": "volatile"}, {"reads": "lease", "cohorts": 5}],
    ids=["volatile", "lease"],
)
def test_vr_is_valid_under_every_fault(workload, options):
    result = splitbrain.run(
        "vr", seed=len(workload), workload=workload, options=options, time_limit=8
    )
    assert result, result.verdict


@pytest.mark.parametrize(
    ("bug", "anomaly"),
    [
        ("loose-compatible", "lost-write"),
        ("abort-inherited", "lost-write"),
        ("prepare-aborted", "lost-write"),
        ("retry-runs-twice", "duplicate-elements"),
        ("leaky-subaction", "G1a"),
        ("never-queries", "no-progress"),
        # These need a fault that is aimed at a moment.
        ("volatile-max-viewid", "lost-write"),
        ("ack-before-sync", "lost-write"),
        ("unforced-answer", "partial-write"),
    ],
)
def test_bugs_fall_to_all_faults(bug, anomaly):
    runs = (splitbrain.run("vr", seed=seed, bug=bug) for seed in range(1, 51))
    assert any(anomaly in result.anomaly_types for result in runs)
