from random import Random

import pytest
from support import transactions

from splitbrain import History, Model, UsageError, check
from splitbrain.checkers.bank import check_final_balances
from splitbrain.checkers.durability import check_registers
from splitbrain.workloads.register import Register
from splitbrain.workloads.transactions import RwRegister


def serial(*calls):
    """Calls one after another: (f, value), with an outcome third unless it is ok."""
    ops = []
    for process, (f, value, *outcome) in enumerate(calls):
        kind, phase = ("ok", "final") if outcome == ["final"] else ((*outcome, "ok")[0], None)
        asked = None if f in ("read", "get") else value
        ops.append({"type": "invoke", "process": process, "f": f, "value": asked})
        ops.append({"type": kind, "process": process, "f": f, "value": value, "phase": phase})
    return ops


def sub(fate, *steps):
    return ["sub", fate, list(steps)]


A1, A2 = ["append", "x", 1], ["append", "x", 2]
TRANSFER = {"from": 0, "to": 1, "amount": 2}


@pytest.mark.parametrize(
    ("model", "calls", "found"),
    [
        ("register", [("write", 1), ("read", 1)], []),
        ("register", [("write", 1), ("write", 2), ("read", 1)], ["nonlinearizable"]),
        ("cas-register", [("write", 1), ("cas", [1, 2], "info"), ("read", 1), ("read", 2)], []),
        ("cas-register", [("write", 1), ("cas", [1, 2], "fail"), ("read", 2)], ["nonlinearizable"]),
        ("sequential", [("write", 1), ("write", 2), ("read", 1)], []),
        ("sequential", [("write", 1), ("read", 3)], ["nonsequential"]),
        ("mutex", [("acquire", None), ("release", None), ("acquire", None)], []),
        ("mutex", [("acquire", None), ("acquire", None)], ["nonlinearizable"]),
        ("kv", [("put", "a"), ("append", "b"), ("get", "ab")], []),
        ("kv", [("put", "a"), ("append", "b"), ("get", "a")], ["nonlinearizable"]),
        ("multi-register", [("txn", [["write", "x", 1]]), ("txn", [["read", "x", 1]])], []),
        ("multi-register", [("txn", [["write", "x", 1]]), ("txn", [["read", "y", 1]])], ["nonlinearizable"]),
        ("bank", [("read", {0: 5, 1: 5}), ("transfer", TRANSFER), ("read", {0: 3, 1: 7})], []),
        ("bank", [("read", {0: 5, 1: 5}), ("read", {0: 3, 1: 5})], ["wrong-total"]),
        ("bank", [("read", {0: -1, 1: 11})], ["negative-value"]),
        ("bank", [("read", {0: None, 1: 11})], ["nil-balance"]),
        ("counter", [("add", 2), ("add", -1, "info"), ("read", 1), ("read", 2)], []),
        ("counter", [("add", 2), ("add", 1, "fail"), ("read", 3)], ["wrong-count"]),
        ("counter", [("add", 2), ("read", 0)], ["wrong-count"]),
        ("set", [("add", 1), ("add", 2, "info"), ("read", [1])], []),
        ("set", [("add", 1), ("add", 2), ("read", [2])], ["lost-write"]),
        ("set", [("add", 1), ("add", 2, "fail"), ("read", [1, 1, 2, 9])], ["G1a", "duplicate-elements", "garbage-read"]),
        ("set-full", [("add", 1), ("read", []), ("read", [1])], []),
        ("set-full", [("add", 1, "info"), ("read", [1]), ("read", [])], ["lost-write"]),
        ("long-fork", [("read", [["r", 0, 1], ["r", 1, None]]), ("read", [["r", 0, 1], ["r", 1, 1]])], []),
        ("long-fork", [("read", [["r", 0, 1], ["r", 1, None]]), ("read", [["r", 0, None], ["r", 1, 1]])], ["long-fork"]),
        ("nested", [("txn", [A1, sub("abort", A2, ["r", "x", [1, 2]]), ["r", "x", [1]]])], []),
        ("nested", [("txn", [sub("abort", sub("commit", A1))]), ("txn", [["r", "x", [1]]])], ["G1a"]),
        ("nested", [("txn", [A1, sub("abort", ["r", "x", []])])], ["internal"]),
    ],
)  # fmt: skip
def test_each_model_accepts_and_rejects(model, calls, found):
    verdict = check(serial(*calls), model)
    assert (verdict.valid, verdict.anomaly_types) == (not found, found)


@pytest.mark.parametrize(
    ("name", "model", "texts"),
    [
        ("G1a", "read-committed", ["fail: w x 1", "g x 1"]),
        ("G1b", "read-committed", ["w x 1, w x 2", "g x 1"]),
        ("G1c", "read-committed", ["w x 1, g y 1", "w y 1, g x 1"]),
        ("G-single-item", "snapshot-isolation", ["w x 1, w y 1", "g x, g y 1"]),
        ("G-single-item", "serializable", ["w x 1", "g x 1, w x 2, w y 1", "g x 1, g y 1"]),
        ("G2-item", "serializable", ["g x, w y 1", "g y, w x 1"]),
        ("internal", "read-atomic", ["w x 1, g x"]),
        ("lost-update", "cursor-stability", ["w x 1", "g x 1, w x 2", "g x 1, w x 3"]),
        ("future-read", "read-committed", ["g x 1, w x 1"]),
        ("garbage-read", "read-uncommitted", ["w x 1", "g x 9"]),
    ],
)
def test_register_transactions(name, model, texts):
    assert (
        name in check(transactions(*texts), "rw-register", consistency_models=model).anomaly_types
    )


@pytest.mark.parametrize("assumption", ["sequential-keys", "linearizable-keys"])
def test_an_assumption_orders_versions(assumption):
    history = transactions("w x 1", "w x 2", "g x 1", concurrent=False, processes=[0, 0, 0])
    assert check(history, consistency_models="serializable")
    verdict = check(history, consistency_models="serializable", options={assumption: True})
    assert verdict.anomaly_types == ["cyclic-versions"]
    # Strict serializability implies it, and then refutes only models that do.
    assert "read-committed" not in check(history).ruled_out and check(history).valid is False


def test_wfr_keys_orders_a_write_after_the_read_before_it():
    history = transactions("w x 1", "g x 1, w x 2, w y 1", "g x 1, g y 1")
    assert check(history, consistency_models="PL-2+", options={"exact": False})
    assert not check(history, consistency_models="PL-2+", options={"wfr-keys": "true"})


def test_a_failure_names_the_operation_and_the_possible_states():
    [anomaly] = check(serial(("write", 1), ("write", 2, "info"), ("read", None))).anomalies
    assert anomaly.summary.startswith("T5, read nil, cannot be placed")
    assert "1 or 2" in anomaly.summary and "nil-read=any" in anomaly.summary
    assert check(serial(("write", 1), ("read", None)), options={"nil-read": "any"})


def test_a_model_of_ones_own():
    def step(queue, op):
        if op.f == "push":
            return (*queue, op.value)
        return queue[1:] if queue[:1] == (op.value,) else Model.ILLEGAL

    queue = Model((), step)
    assert check(serial(("push", 1), ("push", 2), ("pop", 1)), queue)
    assert check(serial(("push", 1), ("push", 2), ("pop", 2)), queue).valid is False


@pytest.mark.parametrize("budget", [{"time-budget": 0.05}, {"memory-budget": 1}])
def test_a_hopeless_search_ends_in_unknown(budget):
    ops = [
        {"type": kind, "process": n, "f": "push", "value": n}
        for kind in ("invoke", "ok")
        for n in range(30)
    ]
    ops += serial(("never", None))
    stack = Model((), lambda state, op: (*state, op.value) if op.f == "push" else Model.ILLEGAL)
    verdict = check(ops, stack, options=budget)
    assert verdict.valid == "unknown" and next(iter(budget)) in verdict.doubts[0]


@pytest.mark.parametrize(("budget", "valid"), [({}, True), ({"time-budget": 0}, "unknown")])
def test_a_run_of_registers_takes_the_budget_that_its_doubt_names(budget, valid):
    history = History(serial(*(("write", [0, n]) for n in range(5000))))
    workload = Register(Random(0), {"key-count": 1, **budget}, ())
    assert workload.check(history, ["linearizable"])["consistency"].valid == valid


def test_independent_keys():
    ops = serial(("write", ["a", 1]), ("write", ["b", 2]), ("read", ["a", 1]), ("read", ["b", 1]))
    ops[4]["value"], ops[6]["value"] = ["a", None], ["b", None]
    assert 'on key "b"' in check(ops, "register", independent=True).anomalies[0].summary
    assert check(ops).valid is False
    assert "--independent" in check(ops, "register").doubts[0]


def test_sequential_consistency_is_not_judged_key_by_key():
    calls = [
        (0, "write", ["x", 1]),
        (0, "read", ["y", None]),
        (1, "write", ["y", 1]),
        (1, "read", ["x", None]),
    ]
    ops = [
        {"type": kind, "process": p, "f": f, "value": v}
        for p, f, v in calls
        for kind in ("invoke", "ok")
    ]
    assert check(ops, "sequential", independent=True).anomaly_types == ["nonsequential"]


@pytest.mark.parametrize("model", [None, "list-append", "rw-register", "cas-register", "mutex", "kv", "bank", "counter", "set", "set-full", "long-fork", "multi-register", "sequential", "nested"])  # fmt: skip
def test_nothing_to_understand_is_never_valid(model):
    nemesis = [{"type": "info", "process": "nemesis", "f": "start"}]
    for ops in ([], nemesis, serial(("frobnicate", 1)), serial(("frobnicate", 1, "fail"))):
        assert check(ops, model).valid == "unknown"


def test_the_model_is_guessed_or_asked_for():
    assert check(serial(("add", 1), ("read", 1))).stats["model"] == "counter"
    with pytest.raises(UsageError, match="set or counter"):
        check(serial(("add", 1)))
    with pytest.raises(UsageError, match="cannot be held to"):
        check(serial(("add", 1)), "set", consistency_models="serializable")


def test_a_stale_set_read_is_an_anomaly_only_on_request():
    ops = serial(("add", 1), ("read", []), ("read", [1]))
    assert check(ops, "set-full", options={"linearizable": True}).anomaly_types == ["stale-read"]


@pytest.mark.parametrize(
    ("texts", "found"),
    [
        (["w x 1", "info: w x 2", "w x 3", "final: g x 2"], []),
        (["w x 1", "w x 2", "final: g x 1"], ["lost-write"]),
        (["w x 1", "final: g x"], ["lost-write"]),
        (["fail: w x 1", "final: g x 1"], ["G1a"]),
    ],
)
def test_durability_of_registers(texts, found):
    assert check_registers(transactions(*texts, concurrent=False)).anomaly_types == found


@pytest.mark.parametrize(
    ("model", "found"), [("serializable", []), ("strict-serializable", ["lost-write"])]
)
def test_a_blind_write_is_lost_to_an_earlier_one_only_in_real_time(model, found):
    workload = RwRegister(Random(0), {"key-count": 1}, ())
    history = transactions("w x 1", "w x 2", "final: g x 1", concurrent=False)
    assert workload.check(history, [model])["durability"].anomaly_types == found


@pytest.mark.parametrize(("outcome", "valid"), [("ok", False), ("info", True), ("fail", True)])
def test_durability_of_transfers(outcome, valid):
    ops = serial(("transfer", TRANSFER, outcome), ("read", {0: 5, 1: 5}, "final"))
    assert check_final_balances(History(ops), 5).valid is valid


@pytest.mark.parametrize(
    "calls", [[("write", 1), ("read", 2)], [("txn", [A1]), ("txn", [["r", "x", []]])]]
)
def test_a_client_with_a_name_is_not_passed_over(calls):
    ops = [op | {"process": "reader"} if op["process"] else op for op in serial(*calls)]
    assert check(ops).valid is False


@pytest.mark.parametrize("odd", [{"f": [1, 2]}, {"key": [1]}, {"key": {}}])
def test_a_list_where_a_name_belongs_is_no_crash(odd):
    ops = [op | odd for op in serial(("write", 1))]
    assert check(ops, "register").valid == ("unknown" if "f" in odd else True)


@pytest.mark.parametrize(("model", "step"), [("list-append", A1), ("rw-register", ["w", "x", 1])])
def test_a_success_that_is_no_transaction_is_not_passed_over(model, step):
    assert check(serial(("txn", [step]), ("read", 7)), model).valid == "unknown"


@pytest.mark.parametrize(
    ("model", "calls"),
    [
        ("register", [("write", 1), ("read", None)]),
        ("sequential", [("write", 1), ("read", None)]),
        ("mutex", [("acquire", None), ("acquire", None)]),
        ("counter", [("add", 1), ("read", 0)]),
        ("set", [("add", 1), ("read", [])]),
    ],
)
def test_several_keys_are_not_taken_for_one_object(model, calls):
    verdict = check([op | {"key": op["process"]} for op in serial(*calls)], model)
    assert verdict.valid == "unknown" and "--independent" in verdict.doubts[0]


@pytest.mark.parametrize(
    "steps",
    [[sub("aborted", A1)], [sub("abort", ["r", "x", 5])], [sub("abort", A1), sub("commit", A1)]],
)
def test_subtransactions_that_break_the_premise(steps):
    assert check(serial(("txn", steps), ("txn", [["r", "x", [1]]])), "nested").valid == "unknown"


def test_a_subtransactions_anomaly_rules_out_models():
    verdict = check(serial(("txn", [A1, sub("abort", ["r", "x", []])])), "nested")
    assert "serializable" in verdict.ruled_out
