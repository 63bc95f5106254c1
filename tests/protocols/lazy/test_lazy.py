"""A slice of the many-seed checks, and the paper's claims. benchmarks/ runs them whole."""

from collections import Counter

import pytest

import splitbrain
from splitbrain import Fault, UsageError
from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.protocols.lazy.front_end import FrontEnd
from splitbrain.protocols.lazy.system import Lazy

KINDS = ("send-mail", "read-mail", "add-user", "delete-at-once", "letters")
CUT = Fault("partition", 1.0, 6.0, "halves", ("n1", "n2"))


def mix(*kinds):
    return {kind: int(kind in kinds) for kind in KINDS}


def test_lazy_is_valid_while_things_really_happen():
    results = [splitbrain.run("lazy", seed=seed, time_limit=8) for seed in range(1, 9)]
    assert all(results), [result.verdict for result in results if not result]
    notes = Counter(note["kind"] for result in results for note in result.notes)
    assert notes["role"] > 24 and notes["immediate-prepared"] > 8


@pytest.mark.parametrize("kind", ["lose", "flip"])
def test_a_replica_reads_its_lost_state_from_the_others(kind):
    plan = [Fault("disk", 2.0, 0.5, kind, ("n2",))]
    result = splitbrain.run("lazy", seed=1, time_limit=5, plan=plan, options={"stability": 2})
    assert result, result.verdict
    assert [note["node"] for note in result.notes if note["kind"] == "state-rebuilt"] == ["n2"]


def test_an_update_at_one_replica_does_not_survive_its_disk():
    plan = [
        Fault("partition", 1.0, 2.5, "one", ("n2",)),
        Fault("disk", 3.0, 1.0, "lose", ("n2",)),
    ]
    types = [
        splitbrain.run(
            "lazy",
            seed=1,
            time_limit=5,
            plan=plan,
            options={"stability": stability, "duplicates": 0, **mix("send-mail")},
        ).anomaly_types
        for stability in (1, 2)
    ]
    assert "lost-write" in types[0] and types[1] == []


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_in_a_partition_only_forced_updates_stop_and_only_in_the_minority(seed, monkeypatch):
    # A client's number tells its side only while it stays at home, and a lost message moves it.
    monkeypatch.setattr(FrontEnd, "_move_home", lambda self: None)
    result = splitbrain.run(
        "lazy",
        seed=seed,
        time_limit=7,
        rate=50,
        plan=[CUT],
        options=mix("send-mail", "read-mail", "add-user") | {"send-mail": 4, "read-mail": 4},
        consistency_models="linearizable",
    )
    done = Counter(
        (begun.process % 5 < 2, begun.f, end.type)
        for begun, end in result.history.pairs()
        if 3e9 < begun.time < 6.5e9
    )
    for minority in (False, True):
        assert done[minority, "send-mail", "ok"] > 3 and done[minority, "read-mail", "ok"] > 3
    assert done[False, "add-user", "ok"] > 3 and done[True, "add-user", "fail"] > 1
    assert not done[True, "add-user", "ok"]
    assert not done[False, "read-mail", "fail"] and not done[True, "read-mail", "fail"]
    assert result.checkers["causal"].valid is True
    assert result.checkers["linearizable"].anomaly_types == ["nonlinearizable"]


def test_one_replica_is_linearizable():
    result = splitbrain.run(
        "lazy",
        seed=1,
        time_limit=3,
        nodes=1,
        nemesis="none",
        options={"stability": 1},
        consistency_models="linearizable",
    )
    assert result, result.verdict


@pytest.mark.parametrize(
    ("kind", "stability", "expected"),
    [
        ("read-mail", 1, 2),
        ("send-mail", 1, 2),
        ("send-mail", 2, 4),
        ("add-user", 1, 2 * 3),
        ("delete-at-once", 1, 2 * 5 + 2 * (3 - 1)),
    ],
)
def test_messages_beside_gossip_are_those_of_figure_4_1(kind, stability, expected):
    options = {"stability": stability, "duplicates": 0, **mix(kind)}
    request = Request(system="lazy", seed=1, nemesis="none", time_limit=6, rate=8, options=options)
    trace = []
    result = execute(draw(request), prepare=lambda cluster: setattr(cluster, "trace", trace))
    load = [op for op in result.history if op.f == kind and op.time < 6e9]
    start, end = load[0].time / 1e9, load[-1].time / 1e9
    sent = Counter(
        name for at, what, _, _, name, _ in trace if what == "send" and start <= at <= end
    )
    # Each front end asks once who the primary is.
    count = sent.total() - sent["Gossip"] - 2 * sent["WhoIsPrimary"]
    assert count / sum(op.type == "ok" for op in load) == pytest.approx(expected, rel=0.1)


def test_logs_and_call_tables_do_not_grow_with_the_run():
    def peaks(seconds):
        result = splitbrain.run("lazy", seed=2, nemesis="none", time_limit=seconds)
        sizes = [note["fields"] for note in result.notes if note["kind"] == "sizes"]
        return [max(size[name] for size in sizes) for name in ("log", "calls")]

    assert all(0 < long < 3 * short for short, long in zip(peaks(5), peaks(50), strict=True))


@pytest.mark.parametrize("bug", sorted(set(Lazy().bugs()) - {"forgets-calls-early", "drops-label"}))
def test_a_planted_bug_is_found(bug):
    runs = (splitbrain.run("lazy", seed=seed, time_limit=10, bug=bug) for seed in range(1, 301))
    assert any(result.valid is False for result in runs)


def test_a_dropped_label_is_found_when_letters_cross_a_partition():
    result = splitbrain.run(
        "lazy",
        seed=1,
        plan=[CUT],
        time_limit=7,
        bug="drops-label",
        options=mix("send-mail", "read-mail", "letters"),
    )
    assert "ignored-label" in result.anomaly_types


def test_calls_are_forgotten_early_only_when_a_clock_runs_backwards():
    def run(seed, bug, nemesis):
        options = {"duplicates": 1.0}
        return splitbrain.run(
            "lazy", seed=seed, time_limit=8, bug=bug, nemesis=nemesis, options=options
        )

    runs = (run(seed, "forgets-calls-early", "clock") for seed in range(1, 301))
    found = next(result for result in runs if not result)
    assert found.anomaly_types == ["duplicate-update"]
    assert run(found.seed, None, "clock")
    assert run(found.seed, "forgets-calls-early", "kill,partition,pause,packet,disk")


def test_the_real_codec_changes_nothing(monkeypatch):
    by_reference = list(splitbrain.run("lazy", seed=3, time_limit=4).history)
    monkeypatch.setattr(Lazy, "immutable_messages", False)
    assert list(splitbrain.run("lazy", seed=3, time_limit=4).history) == by_reference


@pytest.mark.parametrize(
    "arguments",
    [
        {"options": {"stability": 3}},
        {"options": {"gossip": 1.0}},
        {"options": mix()},
        {"consistency_models": "serializable"},
    ],
)
def test_options_that_cannot_work_are_refused(arguments):
    with pytest.raises(UsageError):
        splitbrain.run("lazy", seed=1, **arguments)


@pytest.mark.docker
@pytest.mark.long
def test_lazy_is_valid_in_docker():
    result = splitbrain.run("lazy", on="docker", seed=4, time_limit=10, nemesis="kill,partition")
    assert result, result.verdict
    assert set(result.faults) == {"kill", "partition"} and result.ops["ok"] > 50
