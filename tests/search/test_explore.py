import json

import pytest
import typer
from support import TOYS

import splitbrain
from splitbrain import UsageError
from splitbrain.cli.explore import explore as command
from splitbrain.harness.request import Request
from splitbrain.search.explore import CRASH, CRASH_PAIR, PARTITION, _sides, explore


def commit(protocol, nodes=2, **arguments):
    options = {"protocol": protocol, "termination": "central"}
    return Request(system="commit", nodes=nodes, options=options, **arguments)


def test_it_tries_each_send_and_sync_singly_and_in_pairs():
    found = explore(commit("3pc", nemesis="kill"))
    # Six syncs and six sends, the answer to the client included, each with a before and an after.
    # One "before" of a send is the same point as the "after" that it follows at once.
    assert found.points == found.tried[CRASH] and 18 <= found.points <= 24
    assert found.tried[CRASH_PAIR] > 5 * found.points and not found.tried[PARTITION]
    assert found.valid is True and not +found.left


def test_it_stores_each_kind_of_failure_once_as_a_run_that_replays(tmp_path):
    found = explore(commit("3pc", nemesis="partition"), store=tmp_path)
    [failure] = found.failures.values()
    assert found.valid is False and failure.count > 1 and not failure.promised
    assert [run for run in tmp_path.iterdir() if not run.is_symlink()] == [failure.result.dir]
    again = splitbrain.replay(failure.result.dir)
    assert again.anomaly_types == ["split-decision"]
    assert list(again.history) == list(failure.result.history)


def test_one_crash_blocks_two_phase_commit_and_not_three_phase_commit():
    def anomalies(protocol):
        request = commit(protocol, 3, consistency_models="nonblocking-atomic-commit")
        found = explore(request, most_cases=40)
        assert not found.left[CRASH]
        return found.anomaly_types(CRASH)

    assert (anomalies("2pc"), anomalies("3pc")) == (["blocked"], [])


def test_it_finds_a_planted_bug_inside_the_promise():
    found = explore(commit("2pc", bug="unlogged-vote", nemesis="kill"), most_cases=20)
    assert found.valid is False and all(each.promised for each in found.failures.values())


def test_with_cases_left_it_says_how_many_and_does_not_say_valid():
    found = explore(Request(system="vr", nodes=3), hold=0.5, most_cases=3)
    assert found.valid == "unknown" and not found.doubts
    assert found.tried.total() == 3 and found.left[CRASH] == found.points - 3
    assert found.left[PARTITION] == 3 * found.points


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 6])
def test_every_cut_is_made_once(count):
    nodes = tuple("abcdef"[:count])
    cuts = [frozenset((frozenset(side), frozenset(nodes) - set(side))) for side in _sides(nodes)]
    assert len(cuts) == len(set(cuts)) == 2 ** (count - 1) - 1


@pytest.mark.parametrize("bad", [{"operations": 0}, {"hold": float("nan")}, {"budget": -1}])
def test_bad_numbers_are_refused(bad):
    with pytest.raises(UsageError, match="above 0"):
        explore(commit("2pc"), **bad)


def test_other_nemeses_are_refused():
    with pytest.raises(UsageError, match="clock"):
        explore(commit("2pc", nemesis="clock"))


def test_the_command_prints_one_line_of_json_or_the_way_to_replay(tmp_path, capsys):
    app = typer.Typer()
    app.command()(command)
    flags = "--option protocol=3pc --nodes 2 --nemesis partition --cases 16"
    words = ["commit", *flags.split(), "--store", str(tmp_path)]
    assert app([*words, "--json"], standalone_mode=False) == 1
    record = json.loads(capsys.readouterr().out)
    assert (record["valid"], record["tried"]) == (False, 16) and record["left"] > 0
    assert record["failures"][0]["dir"].startswith(str(tmp_path))
    assert app(words, standalone_mode=False) == 1
    printed = capsys.readouterr().out
    assert "splitbrain replay" in printed and "The budget ran out" in printed


def test_one_node_with_only_partitions_to_try_is_refused():
    with pytest.raises(UsageError, match="one node"):
        explore(Request(system=f"{TOYS}:Single", nemesis="partition"))


def test_a_hold_that_would_never_end_is_refused():
    with pytest.raises(UsageError, match="at most"):
        explore(commit("2pc"), hold=1e300)
