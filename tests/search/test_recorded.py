"""Recordings of real runs. The fixture is `Single` in Docker, killed and with a bad clock."""

import gzip
import io
import json
import shutil
import sys
import time
from pathlib import Path

import pytest
from support import ROOT, TOYS

from splitbrain.cluster import codec
from splitbrain.cluster.recording.tape import MappedFile, Tape, lives_of
from splitbrain.cluster.sim import watchdog

STOPS = """
from toys import Single

class Stops(Single):
    async def main(self, node):
        if node.incarnation == 0:
            before = node.monotonic(), node.time()
            breakpoint()
            assert before == (node.monotonic(), node.time())
        await super().main(node)
"""
USES_A_THREAD = """
import asyncio
from toys import Single

class Threaded(Single):
    async def before_reply(self, node):
        await asyncio.to_thread(int)
        await node.disk.sync()
"""


@pytest.fixture
def replay(cli):
    shutil.copytree(ROOT / "tests" / "fixtures" / "recorded-1", "run")
    return lambda system=f"{TOYS}:Single", *flags: cli(
        "replay", "run", "--recorded", "--system", system, *flags
    )


def edit(name, change):
    path = Path("run/recording", f"{name}.jsonl.gz")
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    change(lines)
    path.write_bytes(gzip.compress(b"".join(lines)))


def test_a_recording_replays_and_its_report_draws_the_messages(replay):
    done = replay(f"{TOYS}:Single", "--json")
    [result] = done.records
    assert done.code == 0 and result["identical"] is True and result["inputs"] > 100
    trace = json.loads(Path(result["dir"], "trace.json").read_text())
    asked = [event for event in trace if event[1] == "send" and event[4] == "Ask"]
    assert len(asked) >= result["ops"]["ok"] and all(event[0] <= event[5] for event in asked)
    assert 'class="messages"' in Path(result["dir"], "report.html").read_text()


@pytest.mark.parametrize(("name", "at"), [("n1", 1), ("n1", 9), ("c0", 7), ("n1", -1)])
def test_a_removed_input_is_caught_where_it_was(replay, name, at):
    removed = []
    edit(name, lambda lines: removed.append(json.loads(lines.pop(at))[0]))
    done = replay(f"{TOYS}:Single", "--json")
    step = done.records[0]["first_different_step"]
    assert (step["node"], step["input"]) == (name, *removed) and "missing" in step["what"]
    assert done.code == 2 and done.records[0]["identical"] is False


def test_changed_code_is_caught_at_its_first_step(replay):
    done = replay(f"{TOYS}:NeverSyncs")
    assert done.code == 2 and "The first difference is on n1, life 0" in done.out
    assert "input 2 (the start) has another outcome. Now it sent list to c0" in done.out
    assert "The code has changed" in done.out


@pytest.mark.parametrize(
    "rest",
    [
        b'"call",1,1,"__init__",[]]',
        b'"message","c0",[1,{"os.system":["true"]}]]',
        b'"message","c0",[]]',
        b'"exec"]',
        b"\xff",
    ],
)
def test_a_recording_is_only_data(replay, rest):
    def spoil(lines):
        lines[3] = b",".join([*lines[3].split(b",")[:4], rest]) + b"\n"

    edit("n1", spoil)
    [result] = replay(f"{TOYS}:Single", "--json").records
    assert result["identical"] is False and result["first_difference"] == 3


def test_a_file_that_is_no_recording_is_named(replay):
    Path("run/recording/n1.jsonl.gz").write_text("text")
    assert "n1.jsonl.gz cannot be read" in replay().err
    Path("run/recording/index.json").write_text('{"format": 1, "lives": {"../test": [1]}}')
    assert "index.json is damaged" in replay().err
    shutil.rmtree("run/recording")
    assert "holds no recording" in replay().err


def test_a_line_that_a_kill_cut_short_is_dropped_and_a_full_tape_says_so():
    written = bytearray()
    Tape(written.extend).add(1, 1, 0, b'"life"')
    written += b"[1,2,"
    tape = Tape(written.extend, room=40)
    for _ in range(9):
        tape.add(1, 1, 0, b'"timers"')
    first, second = (life.splitlines() for life in lives_of(bytes(written)))
    assert first == [b'[0,1,1,0,"life"]']
    assert [json.loads(line)[4] for line in second] == ["timers", "timers", "cut"]


def test_a_tape_in_a_file_holds_each_life_whole_across_its_chunks(tmp_path):
    path, lengths = tmp_path / "tape", [3, 5000, 1]
    for length in lengths:
        tape = Tape(MappedFile(str(path)).write)
        for number in range(length):
            tape.add(1, 1, 0, b'"%b"' % (b"x" * (200_000 if number == 2 else 30)))
    lives = [life.splitlines() for life in lives_of(path.read_bytes())]
    assert [[json.loads(line)[0] for line in life] for life in lives] == [
        list(range(length)) for length in lengths
    ]


def test_a_full_disk_ends_the_tape_and_not_the_program():
    def write(line):
        raise OSError("no space")

    tape = Tape(write, on_failure=(reasons := []).append)
    tape.add(1, 1, 0, b'"life"')
    tape.add(1, 1, 0, b'"start"')
    assert reasons == ["no space"]


def test_a_set_of_strings_has_the_same_bytes_in_every_process():
    assert codec.encode({(c, 1) for c in "hgfedcba"}).index(b'"a"') < 15
    assert codec.encode(set("hgfedcba")) == b'{"s":["a","b","c","d","e","f","g","h"]}'


class SlowTypist(io.StringIO):
    def readline(self):
        time.sleep(0.8)
        return super().readline()


@pytest.mark.parametrize("recorded", [False, True])
def test_time_stands_still_at_a_breakpoint_and_the_watchdog_waits(
    cli, replay, monkeypatch, recorded
):
    import pdb

    def stop():
        pdb.Pdb(stdin=SlowTypist(typed), stdout=said, nosigint=True).set_trace(sys._getframe(1))

    def again():
        if recorded:
            return replay(system, "--json")
        return cli("replay", stored, "--system", system, "--json")

    cli("run", f"{TOYS}:Single", "--time-limit", 1, "--seed", 1)
    stored, name = Path("store/latest").resolve(), f"stops_{recorded}"
    Path(f"{name}.py").write_text(STOPS)
    system, said, typed = f"{name}.py:Stops", io.StringIO(), "p node.name\nc\n"
    monkeypatch.setattr(sys, "breakpointhook", stop)
    monkeypatch.setattr(watchdog, "PATIENCE", 1.0)
    assert again().records[0]["identical"] is True and "'n1'" in said.getvalue()
    typed = "q\n"
    done = again()
    assert done.code != 1 and "stopped from the debugger" in done.out + done.err


@pytest.mark.docker
@pytest.mark.long
def test_a_docker_failure_comes_back_exactly_and_shrinks_in_the_simulator(cli):
    flags = "--on", "docker", "--time-limit", 3, "--seed", 1, "--json"
    [real] = cli("run", f"{TOYS}:NeverSyncs", *flags).records
    assert real["valid"] is False
    assert 'class="messages"' in Path(real["dir"], "report.html").read_text()
    [again] = cli("replay", real["dir"], "--recorded", "--json").records
    assert again["identical"] is True and again["anomaly_types"] == real["anomaly_types"]
    [small] = cli("shrink", real["dir"], "--budget", 5, "--json").records
    assert small["on"] == "sim" and set(small["anomaly_types"]) & set(real["anomaly_types"])


@pytest.mark.docker
@pytest.mark.long
def test_a_thread_works_on_a_real_node_and_ends_its_recording(cli):
    Path("threaded.py").write_text(TOYS.read_text() + USES_A_THREAD.replace("from toys", "# "))
    flags = "--on", "docker", "--time-limit", 1, "--nemesis", "none"
    assert cli("run", "threaded.py:Threaded", *flags).code == 0
    done = cli("replay", "store/latest", "--recorded")
    assert done.code == 2 and "it used a thread" in done.out


@pytest.mark.docker
@pytest.mark.long
def test_a_suite_keeps_the_recordings_of_failures_alone(cli):
    cells = (
        f"[[test]]\nsystem = '{TOYS}:{name}'\non = 'docker'\nseeds = 1\ntime-limit = 1\n"
        "nemesis = 'none'\n"
        for name in ("Single", "NeverSyncs")
    )
    Path("s.toml").write_text("".join(cells))
    cli("suite", "s.toml")
    kept = [path.parent.name for path in Path("store").glob("2*/runs/*/recording")]
    assert len(kept) == 1 and "NeverSyncs" in kept[0]
