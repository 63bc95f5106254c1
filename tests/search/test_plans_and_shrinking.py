import json
from pathlib import Path

import pytest
from support import ROOT, TOYS

PLAN = [
    {"nemesis": "partition", "kind": "halves", "start": 0.5, "duration": 1, "nodes": ["n1", "n2"]},
    {"nemesis": "kill", "start": 1, "duration": 0.5, "nodes": ["@primaries"]},
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_written_plan_is_applied(cli, encoding):
    Path("plan.json").write_text(json.dumps(PLAN, indent=1), encoding=encoding, newline="\r\n")
    [run] = cli("run", "--plan", "plan.json", "--time-limit", 2, "--json").records
    assert run["valid"] is True and run["faults"] == {"kill": 1, "partition": 1}


def test_a_stored_test_serves_as_a_plan(cli):
    cli("run", "--seed", 3, "--time-limit", 3)
    stored = Path("store/latest").resolve()
    cli("run", "--seed", 3, "--time-limit", 3, "--plan", stored / "test.json")
    assert (
        Path("store/latest/history.jsonl").read_bytes() == (stored / "history.jsonl").read_bytes()
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nemesis": "kil"}, "did you mean 'kill'"),
        ({"nodes": ["n9"]}, "unknown node 'n9'"),
        ({"nodes": []}, "names no nodes"),
        ({"durtion": 1}, "did you mean 'duration'"),
        ({"start": "soon"}, "start"),
        ({"start": 50}, "after the time limit"),
        ({"args": {"stagger": 7}}, "from 0 to 1"),
        ({"at": {"moment": "note", "within": 0}}, "within must be more than 0"),
        ({"at": {"moment": "after-snc"}}, "did you mean 'after-sync'"),
    ],
)
def test_a_mistake_in_a_plan_is_named(cli, change, words):
    Path("plan.json").write_text(json.dumps([PLAN[1] | change]))
    done = cli("run", "--plan", "plan.json", "--time-limit", 2)
    assert done.code == 254 and "plan.json" in done.err and words in done.err


def test_a_nemesis_of_ones_own_runs_and_replays(cli):
    [run] = cli("run", "--nemesis", f"{TOYS}:Mute,clock", "--time-limit", 4, "--json").records
    assert run["valid"] is True and run["faults"]["mute"] > 0
    assert "identical" in cli("replay", "store/latest").out


def test_the_guide_finds_shrinks_and_mends_its_store(cli):
    example = ROOT / "examples" / "replicated_store.py"
    found = cli("run", f"{example}:Store", "--seed", 1, "--test-count", 50, "--json").records[-1]
    assert found["valid"] is False
    [small] = cli("shrink", "store/latest", "--json").records
    assert set(small["anomaly_types"]) & set(found["anomaly_types"])
    assert sum(small["ops"].values()) <= 100 and sum(small["faults"].values()) <= 4
    assert 'class="messages"' in Path(small["dir"], "report.html").read_text()
    assert "identical" in cli("replay", small["dir"]).out
    assert cli("run", f"{example}:MendedStore", "--seed", 1, "--test-count", 10).code == 0
    assert "nothing to shrink" in cli("shrink", "store/latest").err
