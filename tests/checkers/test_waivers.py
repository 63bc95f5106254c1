"""An allowed anomaly is listed, fails nothing, and hides no other."""

import json
from pathlib import Path
from random import Random

import axioms
import pytest
import stores
from hypothesis import given
from hypothesis import strategies as st
from support import transactions

import splitbrain
from splitbrain import UsageError, check
from splitbrain.checkers.anomaly_names import ANOMALIES
from splitbrain.checkers.transactions.levels import Level
from splitbrain.report.text import explanation
from splitbrain.suites.file import read_suite

SKEW = ("g a, w b 1", "g b, w a 1")
TORN = ("w x 1, w y 1", "w x 2, w y 2", "g x 1, g y 2")
FORK = ("w p 1, w q 1", "g p 1, w p 2", "g q 1, w q 2", "g p 2, g q 1", "g p 1, g q 2")
seeds = st.integers(0, 2**32).map(Random)


@pytest.mark.parametrize(
    ("allow", "known", "name"),
    [
        ("G2-item", SKEW, "G2-item"),
        ("write-skew", SKEW, "G2-item"),
        ("G1a", ("fail: w a 1", "g a 1"), "G1a"),
        ("internal", ("w a 1, g a",), "internal"),
        ("lost-update", ("g a, w a 1", "g a, w a 2"), "lost-update"),
        ("fractured-read", TORN, "fractured-read"),
        ("G-single-item", TORN, "fractured-read"),
    ],
)
def test_a_waived_anomaly_is_listed_and_the_search_goes_on(allow, known, name):
    verdict = check(transactions(*known), allow=allow)
    assert verdict.valid is True and name in verdict.waived_types
    assert any(line.startswith(f"waived {name}: ") for line in explanation(verdict))
    verdict = check(transactions(*known, *FORK), allow=allow)
    assert verdict.valid is False and name in verdict.waived_types
    assert {"long-fork", "G-nonadjacent-item"} & {*verdict.anomaly_types}


@given(seeds, st.sampled_from(["append", "w"]), st.integers(0, 2))
def test_serializable_but_for_write_skew_is_snapshot_isolation(random, write, order):
    ops, asked = stores.borderline(random, write), Level(order, "serializable").name
    model = {"append": "list-append", "w": "rw-register"}[write]
    verdict = check(ops, model, consistency_models=asked, allow="G2-item")
    assert verdict.valid is axioms.meets(ops, Level(order, "snapshot-isolation"))
    assert not verdict.partial


@given(seeds, st.sampled_from(["append", "w"]))
def test_a_waiver_never_hides_that_something_was_found(random, write):
    ops, allow = stores.borderline(random, write), random.sample(list(ANOMALIES)[:15], 10)
    verdict = check(ops, {"append": "list-append", "w": "rw-register"}[write], allow=allow)
    assert bool(verdict.anomalies or verdict.waived) != axioms.meets(ops, Level(2, "serializable"))


def test_a_suffix_narrows_a_waiver():
    stale = transactions("a x 1", "r x", concurrent=False)
    assert check(stale, allow="G-single-item") and check(stale, allow="G-single-item-realtime")
    assert not check(transactions("a x 1, a y 1", "r x, r y 1"), allow="G-single-item-realtime")


def test_any_checkers_anomaly_can_be_waived_and_the_verdict_is_then_partial():
    ops = [{"type": "ok", "process": 0, "f": "read", "value": 1}]
    verdict = check(ops, "register", allow=["nonlinearizable"])
    assert verdict and verdict.waived_types == ["nonlinearizable"] and verdict.partial


def test_a_misspelt_anomaly_is_refused():
    with pytest.raises(UsageError, match="G2-item"):
        check(transactions(*SKEW), allow="G2-iten")


def test_a_stored_run_keeps_what_it_allows(cli):
    test = ("vr", "--bug", "early-unlock", "--seed", 5, "--time-limit", 3)
    [failed] = cli("run", *test, "--json").records
    names = ",".join(failed["anomaly_types"])
    assert failed["valid"] is False and cli("check", failed["dir"], "--allow", names).code == 0
    [run] = cli("run", *test, "--allow", names, "--json").records
    assert run["valid"] is True and run["waived_types"]
    assert "(waived)" in Path(run["dir"], "report.html").read_text()
    assert names in json.loads(Path(run["dir"], "test.json").read_text())["arguments"]
    for command in ("check", "replay"):
        [again] = cli(command, run["dir"], "--json").records
        assert (again["valid"], again["waived_types"]) == (True, run["waived_types"])
    assert "nothing to shrink" in cli("shrink", run["dir"]).err


def test_a_shrunk_run_keeps_it_too(tmp_path):
    run = splitbrain.run(bug="early-unlock", seed=5, time_limit=3, allow="G0", store=tmp_path)
    small = splitbrain.shrink(run.dir, budget=0.3, store=tmp_path)
    assert small.valid is False
    assert json.loads((small.dir / "test.json").read_text())["allow"] == ["G0"]


@pytest.mark.parametrize("allow", ['"G0, G1a"', '["G0", "G1a"]'])
def test_a_suite_allows_without_making_cells(tmp_path, allow):
    (path := tmp_path / "s.toml").write_text(f"[defaults]\nallow = {allow}\n[[test]]\n")
    assert [cell.request.allow for cell in read_suite(path).cells] == [("G0", "G1a")]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('allow = "G9"', "allow"),
        ("allow = [1]", "allow"),
        ('allow = "G0"\nexpect = "G0"', "expect"),
    ],
)
def test_a_suite_refuses_a_waiver_that_makes_no_sense(tmp_path, text, key):
    (path := tmp_path / "s.toml").write_text(f"[[test]]\n{text}\n")
    with pytest.raises(UsageError, match=f"key '{key}'"):
        read_suite(path)
