import json
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from support import ROOT, TOYS

from splitbrain import suite_results
from splitbrain.cluster.probes import place_of
from splitbrain.harness.registry import find_system
from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.nemesis.base import effects_of
from splitbrain.nemesis.catalog import NEMESES
from splitbrain.nemesis.outage import victims
from splitbrain.search.coverage import Coverage, survey_of
from splitbrain.search.hunt import _Hunter
from splitbrain.search.knowledge import Knowledge, Untested, spans
from splitbrain.search.variations import stormy, struck

FILE = ROOT / "tests" / "asserting.py"
NEVER_RUNS = FILE.read_text().splitlines().index("                elements.clear()") + 1
SHORT = ("--time-limit", 2, "--seed", 1, "--json")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_green_hunt_says_what_it_did_not_test(cli, jobs):
    done = cli("hunt", f"{FILE}:Sound", "--budget", 0.3, "--jobs", jobs, *SHORT)
    [found] = done.records
    assert done.code == 0 and found["runs"] >= jobs and Path(found["dir"], "report.html").exists()
    assert found["never_happened"] == ["the set has less than nothing"]
    lines = found["never_ran"]["asserting.py"]
    assert NEVER_RUNS in lines and not {NEVER_RUNS - 1, NEVER_RUNS + 1} & set(lines)


def test_what_a_hunt_finds_is_a_stored_run_that_replays_and_shrinks(cli):
    done = cli("hunt", f"{FILE}:Stutters", "--budget", 600, "--jobs", 1, *SHORT)
    [found] = done.records
    assert done.code == 1 and found["runs"] > 1 and found["anomaly_types"] == ["broken-assertion"]
    assert cli("replay", found["dir"], "--json").records[0]["identical"]
    assert cli("shrink", found["dir"], "--budget", 0.5).code == 1


@pytest.mark.parametrize("flag", [("--jobs", 0), ("--budget", "soon"), ("--on", "docker")])
def test_a_hunt_refuses_bad_input(cli, flag):
    assert cli("hunt", f"{FILE}:Sound", *flag).code == 254


def test_measuring_changes_no_history_and_leaves_no_trace():
    from splitbrain.protocols.twophase.participant import Participant

    spec, code = draw(Request(system="twophase", seed=1, time_limit=2)), Participant.start.__code__
    coverage = Coverage("twophase")
    with coverage.measuring():
        measured = list(execute(spec).history)
    assert len(coverage.first_runs) > 200 and max(coverage.first_runs.values())[0] > 1
    assert measured == list(execute(spec).history) and Participant.start.__code__ is code


def test_an_unmodified_program_is_measured_too_and_keeps_its_history():
    system = f"{ROOT}/examples/raft.py:Raft"
    spec = draw(Request(system=system, seed=1, time_limit=2, nemesis="none"))
    survey = survey_of(find_system(system))
    assert list(execute(spec, survey=survey).history) == list(execute(spec).history)
    ran = {place_of(probe)[0]: node for probe, (_, node) in survey.first_runs.items()}
    never = {place_of(probe)[0] for probe in survey.statements - set(survey.first_runs)}
    assert ran["raft_server.py"] in spec.nodes and "pysyncobj/syncobj.py" in never & set(ran)


def test_variations_kill_only_whom_the_promise_allows():
    spec, random, killed = draw(Request(seed=5, options={"storage": "volatile"})), Random(0), set()
    for _ in range(30):
        for fault in struck(stormy(spec, random), 3.0, "n2", random, 20).plan:
            for effect in effects_of(NEMESES[fault.nemesis], fault, spec.nodes):
                killed |= effect.killed | set(effect.damaged)
    assert killed == {victims(5, spec.nodes)[0]}


def test_a_strike_keeps_the_past_and_hits_its_node():
    spec = draw(Request(seed=1, time_limit=4, nemesis="pause", plan=[]))
    before, after = (list(execute(s).history) for s in (spec, struck(spec, 2, "n2", Random(1), 4)))
    first = next(op for op in after if op.process == "nemesis")
    assert 1.99 < (first.time - after[0].time) / 1e9 < 2.1 and first.value["nodes"] == ["n2"]
    assert before[: first.index - 1] == after[: first.index - 1]


@pytest.mark.parametrize(("asked", "several"), [(None, True), ("bank", False)])
def test_a_hunt_tries_other_workloads_unless_one_is_named(asked, several):
    hunter = _Hunter(Request(seed=1, time_limit=1, workload=asked), None)
    hunter.try_one()
    assert (len({hunter._next().workload for _ in range(30)}) > 1) is several


def test_workers_findings_merge():
    known = Knowledge("a", {"x": 1})
    known.add(Knowledge("a", {"x": 2, "y": 1}))
    assert known.seen == {"x": 3, "y": 1}
    known.add(Knowledge("another test", {"z": 1}))
    assert known.seen == {"z": 1}
    one, other = Untested(["p", "q"], {"f": [1, 2], "g": [1]}), Untested(["q"], {"f": [2, 3]})
    assert one.common(other) == Untested(["q"], {"f": [2]})
    assert spans([3, 4, 5, 9]) == "3-5, 9"


@pytest.mark.parametrize(("toy", "code"), [("Single", 0), ("NeverSyncs", 1)])
def test_jobs_give_the_same_results_in_the_same_order(cli, toy, code):
    def results(jobs):
        store = Path(f"store{jobs}")
        done = cli(
            "run", f"{TOYS}:{toy}", "--test-count", 5, "--jobs", jobs, "--store", store, *SHORT
        )
        directories = [Path(record["dir"]).resolve() for record in done.records]
        assert done.code == code and (store / "latest").resolve() == directories[-1]
        assert {each.resolve() for each in store.iterdir()} == set(directories)
        return [record | {"dir": None} for record in done.records]

    assert results(2) == results(1)


def night(cli, toy, seed, hunt):
    Path("s.toml").write_text(
        f"shrink = false\n[[test]]\nname = 'a'\nsystem = '{FILE}:{toy}'\n"
        f"time-limit = 2\nhunt = {hunt}\n"
    )
    [summary] = cli("suite", "s.toml", "--json", "--jobs", 1, "--seed", seed).records
    return Path(summary["dir"]), summary["cells"][0]


def test_a_cell_hunts_and_hands_on_what_it_learnt(cli):
    def most_seen(directory):
        [file] = (directory / "hunts").iterdir()
        return max(json.loads(file.read_text())["known"]["seen"].values())

    (_, first), (directory, second) = (night(cli, "Sound", seed, 0.1) for seed in (1, 50))
    assert not second["problems"] and most_seen(directory) == first["runs"] + second["runs"]
    assert "Never happened: the set has less" in (directory / "report.html").read_text()


def test_a_failure_is_retried_from_its_stored_run(cli):
    from splitbrain.store.runs import read_spec

    def failure(directory):
        rows = suite_results(directory)
        return replace(read_spec(directory / rows["dir"][0]), arguments=None), rows["runs"][0]

    (found, runs), (again, one) = (
        failure(night(cli, "Stutters", seed, hunt)[0]) for seed, hunt in ((1, 20), (50, 0.01))
    )
    assert again == found and runs > 1 and one == 1
