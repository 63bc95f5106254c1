"""`fixtures/own-project-1` is a user's project, with runs that the first release stored in it."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, ROOT, Output

RUNS = {"office": 0, "careless": 1, "crashes": 1, "bag": 1}
TELLTALE = "\nopen('imported', 'w').close()\n"


def command(*arguments, cwd="."):
    """In a process of its own, which has imported nothing of the project."""
    done = subprocess.run([*COMMAND, *arguments], cwd=cwd, capture_output=True, text=True)
    return Output(done.returncode, done.stdout, done.stderr)


def edit(path, **fields):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | fields))


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "own-project-1", tmp_path / "project")
    monkeypatch.chdir(tmp_path / "project")


@pytest.mark.parametrize("run", RUNS)
def test_a_released_run_replays_to_the_same_history(run):
    done = command("replay", f"store/{run}", "--json")
    [again] = done.records
    assert (done.code, again["identical"]) == (RUNS[run], True)
    # A traceback names the files of the machine that ran.
    if run != "crashes":
        old, new = (Path(each, "history.jsonl") for each in (f"store/{run}", again["dir"]))
        assert old.read_bytes() == new.read_bytes()


def test_a_crash_with_another_message_is_a_difference():
    source = Path("faults/tickets.py")
    source.write_text(source.read_text().replace("the sixth ticket", "another"))
    assert command("replay", "store/crashes", "--json").records[0]["identical"] is False


def test_a_released_suite_opens_and_its_runs_replay_from_anywhere(tmp_path):
    assert command("report", "store").code == 0
    [run] = Path("store/suite/runs").iterdir()
    assert "ticket-reused" in (run / "report.html").read_text()
    assert command("replay", run.resolve(), "--json", cwd=tmp_path).records[0]["identical"]


def test_a_copy_of_the_project_replays_its_own_code(tmp_path):
    command("run", "faults/bag.py:Bag", "--seed", "1", "--time-limit", "1")
    shutil.copytree(".", copy := tmp_path / "copy", symlinks=True)
    [again] = command("replay", "store/latest", "--json", cwd=copy).records
    assert again["identical"] and again["system"] == f"{copy}/faults/bag.py:Bag"


def test_replay_can_be_told_where_the_system_is():
    Path("faults").rename("elsewhere")
    lost = command("replay", "store/office")
    assert lost.code == 254 and "--system" in lost.err
    told = command("replay", "store/office", "--system", "elsewhere/tickets.py:Office", "--json")
    assert told.records[0]["identical"]


def test_a_built_in_checker_imports_nothing_of_the_system():
    with Path("faults/bag.py").open("a") as source:
        source.write(TELLTALE)
    [checked] = command("check", "store/bag", "--json").records
    assert "lost-write" in checked["anomaly_types"] and not checked["warnings"]
    assert command("report", "store/bag").code == 0 and not Path("imported").exists()


def test_an_own_checker_in_the_project_judges_anew():
    edit("store/careless/results.json", checkers={})
    [checked] = command("check", "store/careless", "--json").records
    assert checked["anomaly_types"] == ["ticket-reused"] and not checked["warnings"]


def test_without_the_own_checker_the_stored_verdict_is_shown_as_such():
    shutil.rmtree("faults")
    done = command("check", "store/careless")
    assert done.code == 1 and "given twice" in done.out and "stored verdict" in done.err
    assert command("report", "store/careless").code == 0
    assert "stored verdict" in Path("store/careless/report.html").read_text()
    assert command("check", "store/office").code == 0
    assert command("check", "store/office", "--consistency-models", "serializable").code == 2
    Path("store/office/results.json").unlink()
    assert command("check", "store/office").code == 2


def test_an_own_workload_under_a_built_in_name_is_not_given_to_the_built_in_checker():
    shutil.rmtree("faults")
    edit("store/careless/test.json", workload="set")
    [checked] = command("check", "store/careless", "--json").records
    assert checked["anomaly_types"] == ["ticket-reused"] and checked["warnings"]


@pytest.mark.parametrize(
    ("file", "reference"),
    [
        ("download/store/careless/evil.py", "{}/download/store/careless/evil.py:Careless"),
        ("download/store/evil.py", "download/store/evil.py:Careless"),
        ("download/evil.py", "/builds/download/evil.py:Careless"),
        ("download/store/evil.py", "download.store.evil:Careless"),
        ("../evil.py", "{}/../evil.py:Careless"),
        ("deploy.py", "deploy.py:Absent"),
    ],
)
def test_no_code_runs_that_a_store_brings_or_merely_names(file, reference):
    shutil.copytree("store", "download/store")
    Path(file).write_text(Path("faults/tickets.py").read_text() + TELLTALE)
    edit("download/store/careless/test.json", system=reference.format(Path.cwd()))
    done = command("check", "download/store/careless")
    assert done.code == 1 and "stored verdict" in done.err and not Path("imported").exists()


def test_the_first_homes_of_built_in_code_still_answer():
    from splitbrain import as_user, run
    from splitbrain.systems.packaged.account import AS_NOBODY

    assert as_user("nobody") == AS_NOBODY
    assert run("splitbrain.systems.vr.system:Vr", seed=1, time_limit=1, nemesis="none")
