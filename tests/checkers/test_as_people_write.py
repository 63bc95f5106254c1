import json
from itertools import permutations
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from splitbrain import History, Model, check
from splitbrain.checkers.linearizable import impossible
from splitbrain.checkers.linearizable.calls import calls_of
from splitbrain.checkers.linearizable.models import register
from splitbrain.history.reading import parse_history


def calls(*texts):
    """Each text is 'f asked -> said' or 'f value', in EDN, by a process of its own."""
    lines = []
    for process, text in enumerate(texts):
        kind, _, text = text.rpartition("! ")
        f, _, rest = text.partition(" ")
        asked, arrow, said = (rest or "nil").partition(" -> ")
        if not arrow:
            asked, said = "nil" if f in ("read", "get") else asked, asked
        for each, value in (("invoke", asked), (kind or "ok", said)):
            lines.append(f"{{:type :{each}, :process {process}, :f :{f}, :value {value}}}\n")
    return parse_history("".join(lines).encode(), "h")


MOVE = "transfer {:from 0, :to 1, :amount 0.2}"


@pytest.mark.parametrize(
    ("valid", "texts"),
    [
        (True, ["write #{1 2 #{4 3}}", "read #{#{3 4} 2 1}"]),
        (False, ["write [1 2]", "write [2 1]", "write 3", "read [1 2]"]),
        (True, ["write {:v 1}", "read {:v 1}"]),
        (True, ['write 7 -> {:type "write_ok"}', "read 7"]),
        (True, ['write [1 7] -> [1 "OK"]', "read [1 nil] -> [1 7]"]),
        (True, ['txn [[:append 1 7]] -> [[:append 1 "OK"]]', "txn [[:r 1]] -> [[:R 1 [7]]]"]),
        (True, ["write 1", "cas [2 3] -> false", "cas [1 4] -> true", "read 4"]),
        (True, ["acquire", "acquire nil -> false", "release"]),
        (True, ["write true", "read true", "write false", "read false"]),
        (False, ["write {:a [0]}", "read {:a [false]}"]),
        (True, ["txn [[:w 1 5]]", "txn [[:r true nil]]"]),
        (False, ["fail! txn [[:r :a] [:append :a 2]]", "txn [[:r :a]] -> [[:r :a [2]]]"]),
        (True, ["add 0.1M", "add 0.2M", "read 0.3M"]),
        (True, ["add 0.1", "add 0.2", "read 0.30000000000000004"]),
        (False, ["add 0.1", "add 0.2", "read 0.3000001"]),
        (True, ["add 1/3", "add 2/3", "read 1"]),
        (False, ["add 0.10000000000000000001M", "read 0.10000000000000000002M"]),
        (False, ["add 9007199254740993", "read 9007199254740992"]),
        (True, ["read {0 0.3, 1 0.0}", MOVE, "read {0 0.1, 1 0.2}"]),
        (False, ["read {0 0.3, 1 0.0}", MOVE, "read {0 0.1, 1 0.21}"]),
        (False, ["read {}", MOVE, "read {0 1, 1 2}"]),
        (True, ["put 1", "get 1"]),
        (True, ["put [:a 1]", "put [:b 2]", "get [:a nil] -> [:a 1]"]),
        (False, ["put 1", "get 2"]),
        (True, ["add [1 5]", "add [2 6]", "fail! add [3 1]", "read [1 nil] -> [1 5]"]),
        (False, ["add [1 5]", "add [2 6]", "read [1 nil] -> [1 #{6}]"]),
        (True, ["acquire [:a nil]", "acquire [:b nil]"]),
    ],
)
def test_the_verdict(valid, texts):
    assert check(calls(*texts)).valid is valid


@pytest.mark.parametrize(
    ("cause", "texts"),
    [
        ("contradicts", ["write 1 -> 2", "read 1"]),
        ("contradicts", ["write [1 1] -> [2 1]", "read [1 nil] -> [1 1]"]),
        ("contradicts", ["txn [[:r 1 nil] [:w 1 1]] -> [[:r 1 nil]]", "txn [[:r 1 nil]]"]),
        ("contradicts", ["txn [[:r 1 nil]] -> [[:r 2 nil]]"]),
        ("contradicts", ["txn [[:append 1 1]] -> [[:append 1 2]]", "txn [[:r 1]] -> [[:r 1 [2]]]"]),
        ("contradicts", ["txn [[:w 1 1]]", "fail! txn [[:w 1 2]] -> [[:w 2 2]]"]),
        ("nothing was tested", ["fail! acquire", "fail! release"]),
        ("any account", [MOVE, "read {}"]),
        ("two banks", ["read {0 1, 1 1}", MOVE, "read {2 5, 3 5}"]),
        ("several locks", ["acquire :a", "acquire :b"]),
        ("reads a list", ["write 1", "write 2", "read #{1 2}"]),
        ("arguments", ["write {:k 1, :v 1}", "write {:k 2, :v 2}", "read {:k 1} -> {:k 1, :v 1}"]),
        ("nothing but reads", ["read 5"]),
        ("--independent", ["write [1 5]", "write [2 6]", "read [1 5]"]),
        ("--independent", ["add [1 5]", "read [1 5]"]),
        ("no read succeeded", ["add [1 5]", "add [2 5]", "fail! read [1 nil]"]),
    ],
)
def test_the_doubt(cause, texts):
    verdict = check(
        calls(*texts), "counter" if "no read" in cause else None, independent="no read" in cause
    )
    assert verdict.valid == "unknown" and cause in verdict.doubts[0]


def test_a_contradiction_does_not_hide_an_anomaly_elsewhere():
    verdict = check(calls("write 1 -> 2", "read 9"))
    assert verdict.valid is False and "contradicts" in verdict.doubts[0]


def test_a_contradiction_far_into_a_long_history_is_found():
    line = '{"type":"%s","process":0,"f":"txn","value":[["append",%d,1]]}\n'
    text = "".join(line % (kind, n) for n in range(22_000) for kind in ("invoke", "ok"))
    verdict = check(parse_history((text + line % ("invoke", -1) + line % ("ok", -2)).encode(), "h"))
    assert verdict.valid == "unknown" and "operation 44000" in verdict.doubts[0]


def test_an_independent_read_may_name_its_key_only_when_it_ends():
    texts = ["write [1 5]", "write [2 6]", "info! read nil"]
    assert check(calls(*texts, "read [1 5]"), independent=True)
    assert check(calls(*texts, "read [1 6]"), independent=True).valid is False


def test_independent_sets_are_not_judged_as_one():
    assert "--independent" in check(calls("add [1 5]", "read [1 nil] -> [1 [5]]"), "set").doubts[0]


def test_a_completion_under_another_process_is_no_call_of_its_own():
    ops = [op.as_record() for op in calls("write 1", "write 2", "read 1")]
    ops[3]["process"] = 7
    assert "same process" in check(ops).doubts[0]


def test_a_misnamed_value_stops_a_model_of_ones_own_too():
    ops = [{"type": "ok", "process": 0, "f": "pop", "output": 1}]
    assert "value=output" in check(ops, Model(0, lambda state, op: 0)).doubts[0]


def test_a_key_or_value_under_an_unusual_name():
    locks = [op.as_record() | {"name": op.process} for op in calls("acquire", "acquire")]
    assert "key=name" in check(locks).doubts[0]
    ops = [op.as_record() for op in calls("write nil", "read 1")]
    ops[0]["wert"] = 1
    assert "value=wert" in check(ops).doubts[0]


def test_an_initial_true_is_not_1():
    assert check(calls("read true"), "register", initial=True)
    assert check(calls("read 1"), "register", initial=True).anomalies[0].ops[0].value == 1
    assert check(calls("read true"), "register", initial=1).anomalies[0].ops[0].value is True


def test_a_total_with_a_fraction():
    assert check(calls("read {0 0.1, 1 0.2}"), "bank", options={"total-amount": "0.3"})


def test_a_file_that_pairs_up_without_a_process_keeps_its_verdict():
    ops = [op.as_record() | {"process": None, "thread": 1} for op in calls("write 1", "read 2")]
    assert check(ops).valid is False
    assert "process=thread" in check(ops, "sequential").doubts[0]


def test_times_that_are_a_little_off_keep_the_verdict():
    for valid, last in ((True, "read 2"), (False, "read 1")):
        ops = [op.as_record() for op in calls("write 1", "read 1", "write 2", last)]
        timed = [op | {"time": t} for op, t in zip(ops, (0, 3, 2, 4, 5, 6, 7, 8), strict=True)]
        assert check(timed).valid is valid


def test_a_named_clients_timeout_ends_its_call():
    ops = [{"type": kind, "process": "alice", "f": "write"} for kind in ("invoke", "info")]
    note = {"type": "info", "process": "alice", "f": "elected"}
    [(_, end)] = History([ops[0], note, ops[1]]).pairs()
    assert end.index == 2


def test_a_model_of_ones_own_gets_what_was_written():
    seen = []
    model = Model(0, lambda state, op: seen.append((op.f, op.value)) or 0)
    assert check(calls("Write 7 -> :OK", "Write 1", "Write true", "Write [[:R 1]]"), model)
    assert repr(seen) == repr([("Write", value) for value in ("OK", 1, True, [["R", 1]])])


def lossy(state, op):
    if op.f == "write":
        return Model.one_of(state, op.value)
    return state if state == op.value else Model.one_of()


@pytest.mark.parametrize("is_read", [lambda op: False, lambda op: op.f == "read"])
def test_a_step_may_give_several_states(is_read):
    model = Model(Model.one_of(0, 9), lossy, is_read)
    for reads in permutations((0, 1, 2, 9), 2):
        texts = ["write 1", "info! write 2", *(f"read {each}" for each in reads)]
        assert check(calls(*texts), model).valid is (reads[1] == 2)
    assert check(calls("write 1", "read 9"), model) and not check(calls("read 1"), model)


def test_a_failure_shows_the_longest_legal_order_and_real_states():
    [anomaly] = check(calls('put "a"', 'get "a"', 'append "b"', 'get "c"')).anomalies
    assert 'such as "ab"' in anomaly.summary
    assert 'order is: T1 put "a"; T3 get "a"; T5 append "b".' in anomaly.summary
    assert [each["state"] for each in anomaly.details["order"]] == ['"a"', '"a"', '"ab"']
    assert "no read begins" not in json.dumps(anomaly.as_record())
    assert 'could only be "a".' in check(calls('put "a"', 'get "b"')).anomalies[0].summary


@pytest.mark.parametrize(
    ("model", "write", "last", "reason"),
    [
        ("cas-register", "write %d", ["read 77"], "could have written 77"),
        ("cas-register", "write %d", ["info! cas [76 77]", "read 77"], "could have written 77"),
        ("cas-register", "write %d", ["read 77", "write 77"], "had begun"),
        ("cas-register", "write %d", ["write 77", "write 78", "read 77"], "overwritten"),
        ("multi-register", "txn [[:write :x %d]]", ["txn [[:read :x 77]]"], "written 77"),
        ("kv", 'append "%d,"', ['get "1,2,77,"'], "no puts and appends"),
        ("sequential", "write %d", ["read 77"], "could have written 77"),
    ],
)
def test_the_impossible_needs_no_search(model, write, last, reason):
    crowd = [
        {"type": kind, "process": 100 + n, "f": op.f, "value": op.value}
        for kind in ("invoke", "ok")
        for n in range(40)
        for op in [calls(write % n)[0]]
    ]
    seen = [{"type": "ok", "process": 99, "f": "get", "value": "0,1,2,3,4,5,6,7,8,"}] * (
        model == "kv"
    )
    ops = crowd + [op.as_record() | {"index": None} for op in calls(*last)] + seen
    [anomaly] = check(ops, model, options={"time-budget": 0}).anomalies
    assert reason in anomaly.summary or model == "kv"


@given(st.integers(0, 2**32).map(Random))
def test_the_shortcut_never_refutes_what_the_search_accepts(random):
    for _ in range(10):
        ops, running = [], {}
        for _ in range(12):
            if op := running.pop(process := random.randrange(3), None):
                ops.append(op | {"type": random.choice(("ok", "ok", "info"))})
                continue
            f, values = random.choice(("read", "write", "cas")), random.choices((None, 1, 2), k=2)
            op = {"process": process, "f": f, "value": values if f == "cas" else values[0]}
            ops.append((running.setdefault(process, op)) | {"type": "invoke"})
        found = register(None, with_cas=True, nil_matches=False).refute(calls_of(History(ops)))
        assert found is None or check(ops, "cas-register").valid is False


def test_a_string_is_made_of_a_put_and_appends():
    made = calls_of(calls('put "x"', 'append "ab"', 'info! append "a"', 'get "xaab"', 'get "xb"'))
    assert impossible.in_string(made, "").call.op.value == "xb"


STALE_APPEND = [
    "txn [[:append 1 7]]",
    "txn [[:r 1 nil]] -> [[:r 1 []]]",
    "txn [[:r 1 nil]] -> [[:r 1 [7]]]",
]
STALE_WRITE = ["txn [[:w 1 7]]", "txn [[:r 1 nil]]"]


def without_invocations(history):
    return History([op for op in history if op.type != "invoke"])


@pytest.mark.parametrize(
    ("model", "texts"),
    [
        ("list-append", STALE_APPEND),
        ("rw-register", STALE_WRITE),
        ("register", ["write 1", "write 2", "read 1"]),
        ("counter", ["add 1", "read 0"]),
        ("set-full", ["add 1", "read [1]", "read []"]),
        (
            "log",
            [
                "send [[:send 1 7]] -> [[:send 1 [0 7]]]",
                "read [[:poll]] -> [[:poll {1 [[0 7]]}]]",
                "read [[:poll]] -> [[:poll {1 []}]]",
            ],
        ),
    ],
)
def test_a_stale_read_that_only_invocations_show_leaves_a_partial_verdict(model, texts):
    whole = check(calls(*texts), model=model)
    assert whole.valid is False and not whole.partial
    bare = check(without_invocations(calls(*texts)), model=model)
    assert bare.valid is True and "no invocation" in bare.partial[0]


@pytest.mark.parametrize(
    ("model", "level", "texts"),
    [
        ("list-append", "serializable", STALE_APPEND),
        ("register", "sequential", ["write 1", "read 1"]),
    ],
)
def test_a_model_without_real_time_needs_no_invocations(model, level, texts):
    verdict = check(without_invocations(calls(*texts)), model=model, consistency_models=[level])
    assert verdict.valid is True and not verdict.partial
