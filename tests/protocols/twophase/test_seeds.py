"""A slice of the many-seed checks in docs/systems/twophase.md."""

import pytest

import splitbrain
from splitbrain.protocols.twophase.system import TwoPhase


@pytest.mark.parametrize("workload", TwoPhase.workloads)
@pytest.mark.parametrize("control", TwoPhase.options["control"].choices)
def test_each_control_is_valid_inside_its_promise(control, workload):
    for seed in (1, 2):
        options = {"control": control}
        result = splitbrain.run(
            "twophase", seed=seed, time_limit=6, workload=workload, options=options
        )
        assert result and result.faults, result.verdict


def test_timestamp_ordering_under_skew_is_serializable_and_not_strict():
    def run(nemesis, model):
        return splitbrain.run(
            "twophase",
            seed=1,
            time_limit=6,
            nemesis=nemesis,
            consistency_models=model,
            options={"control": "timestamp"},
        )

    assert run("none", "strict-serializable") and run("clock", "serializable")
    skewed = run("clock", "strict-serializable")
    assert skewed.valid is False and "serializable" not in skewed.verdict.ruled_out
    assert all(kind.endswith(("-realtime", "-process")) for kind in skewed.anomaly_types)


@pytest.mark.parametrize("bug", TwoPhase().bugs())
def test_a_planted_bug_is_found(bug):
    runs = (splitbrain.run("twophase", seed=seed, time_limit=6, bug=bug) for seed in range(1, 301))
    found = next(result for result in runs if result.valid is False)
    assert "node-crash" not in found.anomaly_types


def test_the_real_codec_changes_nothing(monkeypatch):
    def history():
        return list(splitbrain.run("twophase", seed=2, time_limit=4, workload="nested").history)

    by_reference = history()
    monkeypatch.setattr(TwoPhase, "immutable_messages", False)
    assert history() == by_reference


@pytest.mark.docker
@pytest.mark.long
def test_it_runs_in_docker():
    result = splitbrain.run(
        "twophase", on="docker", seed=1, time_limit=10, nemesis="kill,partition"
    )
    assert result and result.faults["kill"], result.verdict
