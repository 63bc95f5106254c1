from dataclasses import replace

import pytest
from support import ROOT

import splitbrain
from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.nemesis.outage import Outage
from splitbrain.protocols.vr import view_change

FILE = ROOT / "tests" / "asserting.py"
CLUSTERS = ["sim", pytest.param("docker", marks=[pytest.mark.long, pytest.mark.docker])]


@pytest.mark.parametrize("on", CLUSTERS)
def test_assertions_that_hold_leave_a_run_valid(on):
    result = splitbrain.run(f"{FILE}:Sound", on=on, seed=1, nemesis="none", time_limit=2)
    assert result, result.verdict
    assert [note["fields"] for note in result.notes] == [{"claim": "the set grows"}]


@pytest.mark.parametrize("on", CLUSTERS)
def test_a_broken_assertion_is_an_anomaly_with_its_evidence(on, tmp_path):
    result = splitbrain.run(
        f"{FILE}:Broken", on=on, seed=1, nemesis="none", time_limit=2, store=tmp_path
    )
    assert result.anomaly_types == ["broken-assertion"]
    disagreement, breach = sorted(each.summary for each in result.verdict.anomalies)
    assert "n2 had [True]" in disagreement and "had [False]" in disagreement
    assert '"the set is small" does not hold on n1' in breach and "size=3" in breach
    assert splitbrain.check(result.dir).anomaly_types == ["broken-assertion"]
    assert "the set is small" in (result.dir / "report.html").read_text()


def with_outage(system, kind, node, **settings):
    spec = draw(Request(system=system, seed=3, nemesis="none", time_limit=1, **settings))
    return execute(replace(spec, outage=Outage(kind, (node,))))


def test_a_system_that_needs_a_spare_node_makes_no_progress():
    assert with_outage(f"{FILE}:Boastful", "dead", "n2")
    assert "no-progress" in with_outage(f"{FILE}:Boastful", "dead", "n1").anomaly_types


def test_only_a_promise_under_all_faults_draws_an_outage():
    def kinds(system, **settings):
        specs = (draw(Request(system=system, seed=seed, **settings)) for seed in range(30))
        return {spec.outage.kind for spec in specs if spec.outage}

    assert kinds(f"{FILE}:Boastful") == {"dead", "deaf", "mute"}
    assert not kinds(f"{FILE}:Sound") and not kinds(f"{FILE}:Boastful", nemesis="kill")


@pytest.mark.parametrize("kind", ["dead", "deaf", "mute"])
@pytest.mark.parametrize("node", ["n1", "n2"])
def test_vr_works_without_one_node(kind, node):
    result = with_outage("vr", kind, node)
    assert result, result.verdict


def test_a_deaf_cohort_that_keeps_ending_views_is_no_progress(monkeypatch):
    monkeypatch.setattr(view_change.ViewManagement, "should_start_over", lambda *_: True)
    assert with_outage("vr", "deaf", "n1").anomaly_types == ["no-progress"]
