import pytest
from support import transactions

from splitbrain import History
from splitbrain.checkers.durability import check_lists
from splitbrain.checkers.health import check_health
from splitbrain.checkers.liveness import check_liveness
from splitbrain.checkers.progress import check_progress


@pytest.mark.parametrize(
    ("texts", "valid", "types"),
    [
        (["a x 1", "info: a x 2", "fail: a x 3", "final: r x 1"], True, []),
        (["a x 1", "a x 2", "final: r x 2"], False, ["lost-write"]),
        (["a x 1", "final: r x 1 1"], False, ["duplicate-elements"]),
        (["fail: a x 1", "final: r x 1"], False, ["G1a"]),
        (["info: a x 1, a y 1", "final: r x 1, r y"], False, ["partial-write"]),
        (
            ["info: a x 1, a y 1", "final: r y", "final: r x 1", "final: r y"],
            False,
            ["partial-write"],
        ),
        (["info: a x 1, a y 1", "final: r y", "final: r x 1", "final: r y 1"], True, []),
        (["a x 1", "a y 1", "final: r x 1"], "unknown", []),
        (["a x 1"], "unknown", []),
    ],
)
def test_durability(texts, valid, types):
    verdict = check_lists(transactions(*texts, concurrent=False))
    assert (verdict.valid, verdict.anomaly_types) == (valid, types)


def test_a_lost_write_says_when_it_was_acknowledged_seen_and_missed():
    [anomaly] = check_lists(
        transactions("a x 1", "r x 1", "final: r x", concurrent=False)
    ).anomalies
    [lost] = anomaly.details["lost"]
    assert [lost[when]["index"] for when in ("acknowledged", "last_seen", "missing")] == [1, 3, 5]


def recovery(successes, load=("ok",), finished=True):
    def op(kind, process, f, seconds, **more):
        return {"type": kind, "process": process, "f": f, "time": seconds * 10**9, **more}

    wanted = {"phase": "probe", "operations": 2, "within": 5}
    ops = [op(kind, 0, "txn", 0) for outcome in load for kind in ("invoke", outcome)]
    ops.append(op("info", "nemesis", "await-recovery", 0, value=wanted))
    ops += [op("ok", 0, "txn", at, phase="probe") for at in successes]
    return History(ops + [op("info", "nemesis", "recovery-over", 20)] * finished)


@pytest.mark.parametrize(
    ("history", "valid"),
    [
        (recovery([4, 8]), True),
        (recovery([4]), False),
        (recovery([6, 7]), False),
        (recovery([4], finished=False), "unknown"),
        (recovery([1, 2], load=["fail"]), "unknown"),
        (recovery([1, 2], load=["ok"] + ["info"] * 50), "unknown"),
    ],
)
def test_progress(history, valid):
    assert check_progress(history).valid == valid


@pytest.mark.parametrize(
    ("delays", "valid"),
    [([0.9] * 10, True), ([1.1] + [0] * 10, True), ([1.1] + [0] * 9, "unknown")],
)
@pytest.mark.parametrize("edge", ["start", "stop"])
def test_a_tenth_of_the_faults_over_a_second_late_is_no_pass(delays, valid, edge):
    verdict = check_health(
        History(
            {"type": "info", "process": "nemesis", "f": f"{verb}-kill", "value": value}
            for number, late in enumerate(delays)
            for verb in ("start", "stop")
            for value in [{"id": number, "late": late * (verb == edge)}]
        )
    )
    assert verdict.valid == valid and verdict.stats["late_seconds"]["worst"] == delays[0]


@pytest.mark.parametrize(
    ("successes", "in_real_time", "valid"),
    [(2, False, False), (2, True, "unknown"), (0, True, False)],
)
def test_unsteady_work_accuses_a_system_only_in_virtual_time(successes, in_real_time, valid):
    terms = {"nodes": ["n1"], "kind": "dead", "within": 9, "gap": 1, "seconds": 3}
    mark = {"type": "info", "process": "nemesis", "value": terms}
    ops = [{"type": "ok", "phase": "outage", "time": at * 5 * 10**9} for at in range(successes)]
    history = History([mark | {"f": "start-outage"}, *ops, mark | {"f": "stop-outage"}])
    assert check_liveness(history, in_real_time=in_real_time).valid == valid
