"""What users may rely on. A release may add to it, and may not change it."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer
from support import ROOT, TOYS

import splitbrain
from splitbrain.cli import app

COMMANDS = typer.main.get_command(app).commands


def parameters(name, function):
    """A line each, so that adding an optional parameter changes no existing line."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if each.kind is each.KEYWORD_ONLY else place
        optional = "" if each.default is each.empty else ", optional"
        yield f"{name}: {each.name} ({position}{optional})"


def surface():
    for name in splitbrain.__all__:
        found = getattr(splitbrain, name)
        if inspect.isfunction(found):
            yield from parameters(name, found)
        elif name == "Options" or issubclass(found, Exception):
            yield name
        else:
            made_for_users = name in ("Node", "Disk", "Host", "Result", "Envelope", "Scope")
            yield from [name] if made_for_users else parameters(name, found)
            declared = [
                key for base in found.__mro__ for key in vars(base).get("__annotations__", ())
            ]
            for member in sorted({*dir(found), *declared} - {*dir(tuple)}):
                if not member.startswith("_"):
                    value, full = getattr(found, member, None), f"{name}.{member}"
                    yield from parameters(full, value) if inspect.isfunction(value) else [full]
    for name, command in COMMANDS.items():
        yield from (f"splitbrain {name} {flag}" for each in command.params for flag in each.opts)


def test_the_surface_is_the_recorded_one():
    recorded = set((ROOT / "tests" / "surface.txt").read_text().splitlines())
    assert not recorded - set(surface()), "these break users' programs"
    assert not set(surface()) - recorded, "add these to surface.txt: they are public for good"


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in splitbrain.__all__ if f"`{name}`" not in page] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_commands_help_has_an_example(cli, name):
    assert f"Example: splitbrain {name}" in cli(name, "--help").out


def test_the_json_fields(cli):
    run = {"valid", "seed", "system", "workload", "on", "bug", "dir", "anomaly_types", "not"}
    run |= {"doubts", "ops", "faults"}
    Path("s.toml").write_text(f"[[test]]\nsystem = '{TOYS}:Single'\nseeds = 1\ntime-limit = 1")
    for arguments, fields in [
        (["run", f"{TOYS}:NeverSyncs", "--time-limit", 1], run),
        (["shrink", "store/latest", "--budget", 1], run),
        (["replay", "store/latest"], run | {"identical", "first_difference", "code_changed"}),
        (
            ["check", "store/latest"],
            {"file", "valid", "anomaly_types", "not", "doubts", "stats", "anomalies", "warnings"},
        ),
        (["check", "absent"], {"file", "error"}),
        (["list"], {"systems", "nemeses", "models", "consistency_models"}),
        (["suite", "s.toml"], {"name", "dir", "passed", "finished", "first_seed", "cells"}),
    ]:
        [record] = cli(*arguments, "--json").records
        assert fields <= set(record)


@pytest.fixture
def format_1(cli):
    shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", "store")
    return Path("store/run"), Path("store/suite")


def test_a_store_of_format_1_opens_whole(cli, format_1):
    run, suite = format_1
    stored = json.loads((run / "results.json").read_text())
    [checked] = cli("check", run, "--json").records
    assert checked["valid"] is stored["valid"] is False and "lost-write" in checked["anomaly_types"]
    assert len(splitbrain.read_history(run / "history.jsonl")) == 2 * sum(
        stored["ops"].values()
    ) + len(
        [line for line in (run / "history.jsonl").read_text().splitlines() if '"nemesis"' in line]
    )
    assert splitbrain.suite_results(suite)["status"].tolist() == ["valid", "valid"]
    assert (
        cli("report").code == 0
        and (suite / "report.html").exists()
        and (run / "report.html").exists()
    )


def test_a_stored_plan_of_aimed_faults_opens_whole(cli, format_1):
    stored = json.loads(Path("store/aimed-run/test.json").read_text())
    assert cli("check", "store/aimed-run").code == 1
    [run] = cli("replay", "store/aimed-run", "--json").records
    again = json.loads(Path(run["dir"], "test.json").read_text())
    assert again["readers"] == stored["readers"] and run["faults"]["partition"] > 0
    for old, new in zip(stored["plan"], again["plan"], strict=True):
        assert old["at"].items() <= new["at"].items()
        assert (old["nodes"], old["until"]) == (new["nodes"], new["until"])


def test_a_released_run_of_vr_replays_to_the_same_history(cli, format_1, monkeypatch):
    """Without its assertions and its two rules for deaf cohorts, `vr` is the released one."""
    monkeypatch.setattr("splitbrain.cluster.assertions.Assertions.broken", lambda *_: None)
    monkeypatch.setattr("splitbrain.protocols.vr.view_change._MUTE_AFTER", float("inf"))
    monkeypatch.setattr(
        "splitbrain.protocols.vr.view_change.ViewManagement.should_start_over",
        lambda self, viewid, _: self._highest_seen > viewid or self.node.random.random() < 0.25,
    )
    assert cli("replay", "store/aimed-run", "--json").records[0]["identical"]


def test_replay_says_that_the_code_has_changed_and_whether_the_history_matches(cli, format_1):
    stored = format_1[0] / "test.json"
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"code": "another"}))
    said = cli("replay", format_1[0]).out
    assert (
        "The code has changed" in said
        and "The history " in said
        and "not deterministic" not in said
    )


def test_a_newer_format_is_refused_by_name(cli, format_1):
    for path in (format_1[0] / "test.json", format_1[1] / "summary.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
        done = cli("report", path.parent)
        assert done.code == 254 and "format 99" in done.err and "upgrade" in done.err


def test_a_files_node_is_still_among_the_extra_fields(tmp_path):
    (file := tmp_path / "h.jsonl").write_text('{"type":"invoke","process":0,"f":"r","node":"a"}\n')
    [op] = splitbrain.read_history(file)
    assert op.extra == {"node": "a"} and op.node == "a"
