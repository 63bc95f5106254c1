"""A slice of the many-seed checks in docs/systems/commit.md."""

import pytest

import splitbrain
from splitbrain.protocols.commit.system import Commit
from splitbrain.protocols.commit.tables import TOPOLOGIES

VARIANTS = [
    *({"protocol": name, "topology": each} for name in TOPOLOGIES for each in TOPOLOGIES[name]),
    {"protocol": "e3pc", "weights": "3,1,0,1,1", "commit-quorum": 5},
]


@pytest.mark.parametrize("options", VARIANTS, ids=lambda each: "-".join(map(str, each.values())))
def test_each_variant_is_valid_inside_its_promise(options):
    for seed in (1, 2):
        result = splitbrain.run("commit", seed=seed, time_limit=6, rate=8, options=options)
        assert result, result.verdict
        assert result.faults and result.verdict.stats["committed"] > 0


def first_invalid(seeds, **arguments):
    runs = (splitbrain.run("commit", seed=seed, time_limit=6, **arguments) for seed in seeds)
    return next(result for result in runs if result.valid is False)


def test_three_phase_commit_decides_both_ways_under_a_partition():
    found = first_invalid(range(1, 101), options={"protocol": "3pc"}, nemesis="partition")
    assert "split-decision" in found.anomaly_types


@pytest.mark.parametrize("bug", Commit().bugs())
def test_a_planted_bug_is_found(bug):
    found = first_invalid(range(1, 301), bug=bug)
    assert {"split-decision", "forgotten-transaction"} & set(found.anomaly_types)


def test_the_real_codec_changes_nothing(monkeypatch):
    def history():
        options = {"protocol": "e3pc"}
        return list(splitbrain.run("commit", seed=1, time_limit=4, rate=8, options=options).history)

    by_reference = history()
    monkeypatch.setattr(Commit, "immutable_messages", False)
    assert history() == by_reference


@pytest.mark.docker
@pytest.mark.long
def test_it_runs_in_docker():
    options = {"protocol": "3pc", "timeout": 1}
    result = splitbrain.run(
        "commit",
        on="docker",
        seed=1,
        time_limit=10,
        rate=8,
        nodes=3,
        nemesis="kill",
        options=options,
    )
    assert result and result.faults["kill"], result.verdict
