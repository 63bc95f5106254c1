import shlex

import pytest
from hypothesis import find, settings
from support import TOYS

import splitbrain

TESTS = f"""
import pytest

@pytest.mark.splitbrain(seeds=3)
def test_good(fault_test):
    fault_test("{TOYS}:Single", time_limit=1)

def test_bad(fault_test):
    fault_test("{TOYS}:NeverSyncs", time_limit=1)

def test_expected(fault_test):
    fault_test("{TOYS}:NeverSyncs", time_limit=1, expect="lost-write")
"""


@pytest.mark.parametrize("flags", [[], ["-n", "2"]], ids=["alone", "xdist"])
def test_a_failure_prints_the_anomaly_the_report_and_a_command_that_works(pytester, flags):
    pytester.makepyfile(test_mine=TESTS)
    result = pytester.runpytest_subprocess(*flags)
    result.assert_outcomes(passed=4, failed=1)
    said = dict(line.split(": ", 1) for line in result.outlines if ": " in line)
    assert "missing from the final reads" in said["lost-write"]
    assert (pytester.path / said["report"]).exists()
    if not flags:
        pytester.runpytest_subprocess(*shlex.split(said["repeat"])[1:]).assert_outcomes(failed=1)


def test_a_failure_is_shown_from_a_folder_below_the_root_too(pytester, monkeypatch):
    pytester.makeini("[pytest]")
    (pytester.mkdir("tests") / "test_mine.py").write_text(TESTS)
    monkeypatch.chdir("tests")
    result = pytester.runpytest_subprocess("-k", "bad")
    result.stdout.fnmatch_lines(["lost-write: *", "repeat: pytest test_mine.py::test_bad *"])


def test_the_flags_choose_the_seed_and_the_cluster(pytester, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{pytester.path}/absent.sock")
    pytester.makepyfile(test_mine=TESTS)
    result = pytester.runpytest_subprocess(
        "-k", "good", "--splitbrain-seed=77", "--splitbrain-on=docker"
    )
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*no Docker daemon*", "*seed77*"])


def test_hypothesis_shrinks_a_plan():
    def fails(plan):
        run = splitbrain.run(f"{TOYS}:NeverSyncs", seed=1, plan=plan, time_limit=2)
        return run.checkers["consistency"].valid is False and bool(run.faults.get("kill"))

    plans = splitbrain.fault_plans(f"{TOYS}:NeverSyncs", time_limit=2)
    [fault] = find(plans, fails, settings=settings(max_examples=50))
    assert (fault.nemesis, fault.duration) == ("kill", 0.05)
