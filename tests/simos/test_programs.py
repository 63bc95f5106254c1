"""Whole programs under faults, and the tools that build on the simulator."""

import json
import subprocess

import pytest
from simulated_scripts import ADAPTERS, script
from support import COMMAND, ROOT

import splitbrain
from splitbrain import UsageError
from splitbrain.harness import sandbox

LIST_SERVER = f"{ROOT}/examples/wrapped.py:ListServer"
STREAMS, WEB = f"{ADAPTERS}:Streams", f"{ADAPTERS}:Web"
# Each with the rate that it is run at.
PROGRAMS = {
    LIST_SERVER: 10,
    STREAMS: 10,
    WEB: 10,
    f"{ADAPTERS}:Kademlia": 3,
    f"{ROOT}/examples/raft.py:Raft": 10,
}


@pytest.mark.parametrize("system", PROGRAMS, ids=lambda name: name.rpartition(":")[2])
def test_a_program_runs_under_faults(system):
    slow = system.endswith("Raft")
    result = splitbrain.run(system, seed=1, time_limit=10 if slow else 5, rate=PROGRAMS[system])
    assert result.valid is True and result.faults and result.ops["ok"] >= 10
    assert bool(result.verdict.partial) == (system == LIST_SERVER)


@pytest.mark.long
@pytest.mark.parametrize("system", PROGRAMS, ids=lambda name: name.rpartition(":")[2])
def test_another_process_gets_the_same_history(system, tmp_path):
    for seed in (2, 3):
        run = splitbrain.run(system, seed=seed, time_limit=6, rate=PROGRAMS[system], store=tmp_path)
        command = [*COMMAND, "replay", run.dir, "--json", "--store", tmp_path]
        done = subprocess.run(command, capture_output=True, env={"PYTHONHASHSEED": str(seed)})
        assert json.loads(done.stdout)["identical"] is True


def test_the_verdict_says_that_sqlite_was_not_tested(cli):
    done = cli("run", LIST_SERVER, "--on", "sim", "--nemesis", "power", "--time-limit", 4)
    assert done.code == 0 and "the durability of data/lists.db was not tested" in done.out


@pytest.mark.parametrize(
    ("system", "options", "nemesis", "valid"),
    [
        (STREAMS, {"care": "buffer"}, "kill", False),
        (STREAMS, {"care": "flush"}, "kill", True),
        (STREAMS, {"care": "flush"}, "power", False),
        (STREAMS, {"care": "sync"}, "power", True),
        pytest.param(WEB, {"sync_directory": False}, "power", False, marks=pytest.mark.long),
    ],
)
def test_a_careless_write_is_found(system, options, nemesis, valid):
    result = splitbrain.run(system, options=options, nemesis=nemesis, seed=1, time_limit=4, rate=15)
    assert result.valid is valid and ("lost-write" in result.anomaly_types) != valid


@pytest.mark.long
def test_a_failure_replays_shrinks_and_is_drawn(cli, tmp_path):
    careless = ("--option", "care=buffer", "--seed", 1, "--time-limit", 3, "--rate", 8)
    assert cli("run", STREAMS, *careless).code == 1
    sandbox.close_servers()
    assert cli("replay", "store/latest", "--json").records[0]["identical"] is True
    [small] = cli("shrink", "store/latest", "--budget", "2s", "--json").records
    assert small["valid"] is False and sum(small["faults"].values()) <= 1
    assert "from c0 to n1" in (tmp_path / small["dir"] / "report.html").read_text()


def test_explore_finds_the_point_after_the_answer(cli):
    def explore(care):
        arguments = ("--option", f"care={care}", "--nemesis", "kill", "--operations", 2)
        return cli("explore", STREAMS, *arguments, "--hold", 0.2, "--json").records[0]

    careless = explore("late")
    assert careless["valid"] is False and "n1 sends to client" in careless["failures"][0]["first"]
    careful = explore("flush")
    assert careful["valid"] is True and careful["tried"] >= 3


@pytest.mark.long
def test_a_suite_and_the_plugin_run_it(cli, tmp_path, pytester):
    (tmp_path / "suite.toml").write_text(
        f'[[test]]\nseeds = 2\nsystem = "{STREAMS}"\ntime-limit = 4\nnemesis = "power"\n'
    )
    assert cli("suite", tmp_path / "suite.toml").code == 0
    pytester.makepyfile(
        test_own=f"""
        import runpy, time
        import pytest

        class Own(runpy.run_path({str(ADAPTERS)!r})["Streams"]):
            pass

        @pytest.mark.splitbrain(seeds=2)
        def test_it(fault_test):
            fault_test(Own, time_limit=4)
            assert type(time.time).__name__ == "builtin_function_or_method"
        """
    )
    pytester.runpytest_subprocess().assert_outcomes(passed=2)


@pytest.mark.parametrize(
    ("requirements", "words"),
    [
        (
            ["aiohttp", "pysyncobj<0.1", "absent-package"],
            "pip install 'pysyncobj<0.1' absent-package",
        ),
        (["--index-url=x"], "is not a pip requirement"),
        ("aiohttp", "is a list of strings"),
    ],
)
def test_requirements_are_checked(requirements, words, monkeypatch):
    from splitbrain.harness.registry import find_system

    arguments = script("")
    monkeypatch.setattr(type(find_system(arguments["system"])), "requirements", requirements)
    with pytest.raises(UsageError, match=words):
        splitbrain.run(**arguments)
