import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import COMMAND, ROOT, TOYS

from splitbrain import suite_results
from splitbrain.harness.request import Request, draw
from splitbrain.suites.child import Child
from splitbrain.suites.file import read_suite
from splitbrain.suites.job import Job


def write_suite(*tests, top="shrink = false", path="s.toml"):
    text = f"{top}\n[defaults]\ntime-limit = 1\nseeds = 2\n"
    for name, toy, *more in tests:
        text += (
            f"[[test]]\nname = {json.dumps(name)}\nsystem = '{TOYS}:{toy}'\n"
            + "\n".join(more)
            + "\n"
        )
    Path(path).write_text(text)
    return path


def cells(done):
    return {cell["name"]: cell for cell in done.records[0]["cells"]}


def test_a_suite_meets_and_breaks_expectations_and_goes_on_after_a_hang_or_crash(cli):
    file = write_suite(
        ("good", "Single", "nemesis = ['kill', 'pause']"),
        ("found", "NeverSyncs", "expect = 'lost-write'"),
        ("missed", "Single", "expect = 'lost-write'"),
        ("<b>&\x1b", "NeverSyncs", "seeds = 6"),
        ("hangs", "Sleeps", "timeout = 4", "seeds = 1"),
        ("dies", "Exits", "seeds = 1"),
        top="shrink = 2",
    )
    done = cli("suite", file, "--json", "--junit", "out.xml", "--seed", 1)
    problems = {name: cell["problems"] for name, cell in cells(done).items()}
    assert done.code == 1 and problems == {
        "good nemesis=kill": [],
        "good nemesis=pause": [],
        "found": [],
        "missed": ["not found"],
        "<b>&\x1b": ["lost-write"],
        "hangs": ["hung"],
        "dies": ["crashed"],
    }
    night, group = Path(done.records[0]["dir"]), cells(done)["<b>&\x1b"]["groups"]["lost-write"]
    assert sum(group["shrunk"]["ops"].values()) < sum(group["first"]["ops"].values())
    assert "identical" in cli("replay", night / group["shrunk"]["dir"]).out

    frame = suite_results(night)
    assert frame[frame.status == "valid"]["dir"].isna().all()
    assert frame[frame.cell == "<b>&\x1b"]["dir"].notna().sum() == 3
    xml = ElementTree.parse("out.xml").find("testsuite")
    assert [xml.get(count) for count in ("tests", "failures", "errors")] == ["7", "2", "2"]
    assert "<b>&\\x1b" in [case.get("name") for case in xml]


def test_nights_draw_new_seeds_retry_old_failures_and_say_what_changed(cli):
    first, second, third = (
        cli("suite", write_suite(("t", toy)), "--json", "--jobs", 1)
        for toy in ("NeverSyncs", "NeverSyncs", "Single")
    )
    seeds = [suite_results(each.records[0]["dir"]).seed.tolist() for each in (first, second)]
    assert seeds[1][:2] == seeds[0] and len(set(seeds[1])) == 4
    since = {"lost-write": first.records[0]["directory"]}
    assert cells(first)["t"]["since"] == cells(second)["t"]["since"] == since
    assert third.code == 0 and cells(third)["t"]["mended"] == since
    pages = [
        Path(each.records[0]["dir"], "report.html").read_text() for each in (first, second, third)
    ]
    assert [
        title in page
        for title, page in zip((">New<", ">Still failing<", ">Mended<"), pages, strict=True)
    ] == [True] * 3


def test_a_budget_ends_a_suite_with_no_count_of_seeds(cli):
    Path("s.toml").write_text(
        f"[[test]]\nsystem = '{TOYS}:Single'\nnemesis = 'none'\ntime-limit = 1"
    )
    done = cli("suite", "s.toml", "--budget", "2s", "--json")
    assert done.code == 0 and done.records[0]["cells"][0]["counts"]["valid"] >= 1


def test_a_timeout_may_be_endless(cli):
    assert cli("suite", write_suite(("t", "Single", "timeout = '99999999999h'"))).code == 0


def wait_for_rows(store, count, process):
    while not any(
        len(rows.read_bytes().splitlines()) >= count for rows in store.glob("*/rows.jsonl")
    ):
        assert process.poll() is None
        time.sleep(0.02)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_suite_resumes_and_runs_each_seed_once(cli, tmp_path, number):
    file = write_suite(("t", "Single", "seeds = 150"))
    process = subprocess.Popen([*COMMAND, "suite", file, "--seed", "1"], stderr=subprocess.DEVNULL)
    wait_for_rows(tmp_path / "store", 3, process)
    process.send_signal(number)
    assert process.wait() != 0
    [rows] = tmp_path.glob("store/*/rows.jsonl")
    with rows.open("ab") as torn:
        torn.write(b'{"cell":"t","se')
    assert cli("suite", file, "--resume").code == 0
    assert sorted(suite_results(rows.parent).seed) == list(range(1, 151))
    assert "no interrupted suite" in cli("suite", file, "--resume").err


def test_two_suites_share_a_store(tmp_path):
    file = write_suite(("t", "NeverSyncs"), path=tmp_path / "s.toml")
    command = [*COMMAND, "suite", file, "--store", tmp_path / "store", "--json", "--jobs", "1"]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    nights = {json.loads(process.communicate()[0])["dir"] for process in processes}
    assert len(nights) == 2 and all(len(suite_results(night)) >= 2 for night in nights)


@pytest.mark.long
def test_dask_gives_the_same_results_though_a_worker_is_killed(cli, tmp_path):
    def dask(*arguments):
        (home := tmp_path / f"home{len(started)}").mkdir()
        command = [sys.executable, "-m", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        started.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    started, card = [], tmp_path / "scheduler.json"
    file = write_suite(("good", "Single", "seeds = 80"), ("bad", "NeverSyncs", "seeds = 4"))
    try:
        dask(
            "distributed.cli.dask_scheduler",
            "--port",
            "0",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            card,
        )
        while not card.exists() or not card.read_text().endswith("}"):
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        for _ in range(2):
            dask("distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny")
        command = [*COMMAND, "suite", file, "--seed", "1", "--scheduler", address, "--json"]
        process = subprocess.Popen([*command, "--store", "far"], stdout=subprocess.PIPE)
        wait_for_rows(tmp_path / "far", 10, process)
        os.kill(started[1].pid, signal.SIGKILL)
        far = json.loads(process.communicate()[0])
    finally:
        for each in started:
            each.kill()
            each.wait()
    near = cli("suite", file, "--seed", 1, "--json").records[0]
    frames = [suite_results(each["dir"]).drop(columns=["seconds", "dir"]) for each in (far, near)]
    ordered = [frame.sort_values(["cell", "seed"], ignore_index=True) for frame in frames]
    assert len(ordered[0]) == 84 and ordered[0].equals(ordered[1])
    assert Path(
        far["dir"], far["cells"][1]["groups"]["lost-write"]["first"]["dir"], "report.html"
    ).exists()


def test_a_job_carries_its_system_to_a_worker_that_lacks_the_file(tmp_path):
    absent = str(tmp_path / "absent" / "mine.py")
    spec = replace(
        draw(Request(system=f"{TOYS}:NeverSyncs", seed=1, time_limit=1)),
        system=f"{absent}:NeverSyncs",
    )
    child = Child()
    outcome = child.perform(
        Job(cell="t", spec=spec, timeout=120, sources={absent: TOYS.read_bytes()})
    )
    child.close()
    assert outcome.row.status == "invalid"
    assert json.loads(outcome.files["test.json"])["system"] == spec.system


MISSES_SIGTERM = """
import signal
from toys import Single

signal.signal(signal.SIGTERM, signal.SIG_IGN)

class Deaf(Single):
    pass
"""


def test_a_worker_that_misses_its_interrupt_still_ends_by_itself(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(TOYS.parent))
    (file := tmp_path / "deaf.py").write_text(MISSES_SIGTERM)
    spec = draw(Request(system=f"{TOYS}:Single", seed=1, time_limit=1))
    child = Child()
    job = Job(cell="t", spec=replace(spec, system=f"{file}:Deaf"), timeout=120)
    assert child.perform(job).row.status == "valid"
    process = child._running()
    child.close()
    assert process.returncode == 0


FAILS_ONCE = """
import itertools, sys
sys.path.append({tests!r})
from toys import Single

runs = itertools.count()

class FailsOnce(Single):
    async def main(self, node):
        if node.incarnation == 0:
            self.syncs = next(runs) > 0
        await super().main(node)

    async def before_reply(self, node):
        if self.syncs:
            await node.disk.sync()
"""


def test_a_failure_that_does_not_come_again_is_still_a_failure(cli):
    Path("fails_once.py").write_text(FAILS_ONCE.format(tests=str(TOYS.parent)))
    Path("s.toml").write_text(
        "shrink = 1\n[[test]]\nname = 't'\nsystem = 'fails_once.py:FailsOnce'\n"
        "nemesis = 'none'\ntime-limit = 1\nseeds = 1"
    )
    done = cli("suite", "s.toml", "--seed", 1, "--jobs", 1)
    assert done.code == 1 and "lost-write" in done.out and "not deterministic" in done.out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("nemisis = 'kill'", "unknown key 'nemisis': did you mean 'nemesis'"),
        ("nemesis = ['kill', 'kil']", "key 'nemesis': unknown nemesis 'kil': did you mean 'kill'"),
        ("system = 'vrr'", "key 'system': unknown system 'vrr': did you mean 'vr'"),
        ("options.grups = 2", "key 'options': unknown option 'grups': did you mean 'groups'"),
        ("expect = 'lost-writes'", "key 'expect': unknown outcome 'lost-writes': did you mean"),
        ("seeds = 'many'", "key 'seeds' must be a whole number"),
        ("budget = 'soon'", "key 'budget': 'soon' is not a length of time"),
        ("time-limit = -1", "key 'time-limit'"),
        ("workload = []", "key 'workload'"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(cli, line, words):
    Path("s.toml").write_text(f"[[test]]\nname = 'fine'\n[[test]]\nname = 'odd'\n{line}\n")
    done = cli("suite", "s.toml")
    assert done.code == 254 and f"s.toml, test 2 (odd): {words}" in done.err
    assert not Path("store").exists()


@pytest.mark.parametrize("name", ["smoke", "nightly"])
def test_the_shipped_suites_read_the_same_with_a_bom_and_crlf(name, tmp_path):
    shipped = ROOT / "suites" / f"{name}.toml"
    (tmp_path / "s.toml").write_bytes(shipped.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert read_suite(tmp_path / "s.toml") == read_suite(shipped)
