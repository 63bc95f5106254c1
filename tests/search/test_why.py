import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from support import TOYS

from splitbrain import Fault
from splitbrain.harness.clusters import Site
from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.harness.status import SILENT
from splitbrain.search.real_failures import as_struck, by_real_runs
from splitbrain.search.shrink import shrunk

HARMLESS = [Fault("pause", start, 0.1, nodes=("n1",)) for start in (0.5, 1.0, 3.0)]
KILL = Fault("kill", 2.0, 0.2, nodes=("n1",))


def failure(store=None, **changes):
    """A store that never syncs is in no trouble until it is killed."""
    plan, system = [*HARMLESS, KILL], f"{TOYS}:NeverSyncs"
    request = Request(system=system, seed=1, time_limit=4, rate=8, concurrency=2, plan=plan)
    return execute(replace(draw(request), **changes), store)


def test_the_odds_jump_at_the_kill_and_the_page_says_so(cli):
    stored = failure("store").dir
    done = cli("why", stored, "--json")
    [result] = done.records
    (began, low), (ended, high) = max(pairwise(result["odds"]), key=lambda p: p[1][1] - p[0][1])
    assert done.code == 1 and began < 2.0 <= ended < began + 0.05 and (low, high) == (0, 1)
    again = Path(result["dir"])
    assert (again / "history.jsonl").read_bytes() == (stored / "history.jsonl").read_bytes()
    jump = (again / "report.html").read_text().partition('class="jump"')[2].partition("</section")
    assert "n1 killed" in jump[0] and "from 0%" in jump[0]


def test_the_closing_kill_is_a_fault_like_any_other(cli):
    stored = failure("store", plan=())
    [kill] = (op.time / 1e9 for op in stored.history if op.f == "start-power-cut")
    done = cli("why", stored.dir)
    assert f"{kill:.3f} s: every node went down at once" in done.out


def test_the_least_budget_still_gives_odds_and_says_that_it_ran_out(cli):
    assert "budget ran out" in cli("why", failure("store").dir, "--budget", "0.001s").out


def test_a_valid_run_and_a_real_one_are_refused(cli):
    cli("run", f"{TOYS}:Single", "--time-limit", 1)
    assert "no anomaly" in cli("why", "store/latest").err
    test = Path("store/latest/test.json")
    test.write_text(json.dumps(json.loads(test.read_text()) | {"on": "docker"}))
    assert "splitbrain shrink" in cli("why", "store/latest").err


def test_a_suite_finds_why_for_its_first_failure(cli):
    Path("s.toml").write_text(
        f"shrink = 2\n[[test]]\nsystem = '{TOYS}:NeverSyncs'\nseeds = 2\ntime-limit = 1"
    )
    cli("suite", "s.toml")
    [odds] = Path("store").glob("2*/runs/*/why.json")
    assert 'id="why"' in odds.with_name("report.html").read_text()


def test_faults_are_carried_over_as_they_struck():
    plan = (replace(KILL, start=1.0, nodes=("@primary",)), replace(KILL, start=9.0))
    [fault] = as_struck(failure(plan=plan, needs_targets=False)).plan
    assert (fault.start, fault.duration, fault.nodes) == (1.0, pytest.approx(0.2), ("n1",))


def test_a_real_failure_is_found_in_the_simulator_and_shrunk_there():
    run = failure()
    small = shrunk(replace(run, spec=replace(run.spec, on="docker")), 3, None, SILENT, Site())
    assert small.spec.on == "sim" and small.valid is False and len(small.spec.plan) <= 1


def test_running_it_again_drops_the_faults_that_do_not_matter(tmp_path):
    small = by_real_runs(failure(closing_kill=False), 600, tmp_path, SILENT, Site())
    assert [fault.nemesis for fault in small.spec.plan] == ["kill"]
    assert small.valid is False and (small.dir / "report.html").exists()
