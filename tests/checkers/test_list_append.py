import pytest
from support import transactions

from splitbrain import History, UsageError
from splitbrain.checkers.transactions import list_append
from splitbrain.checkers.transactions.graph import RW
from splitbrain.checkers.transactions.list_append import check_list_append as check
from splitbrain.checkers.transactions.verify import UnprovenEdge

# An anomaly, the weakest usual model that forbids it, one that allows it, and a history.
CASES = [
    ("G0", "read-uncommitted", None, ["a x 1, a y 1", "a x 2, a y 2", "r x 1 2, r y 2 1"]),
    ("G1a", "read-committed", "read-uncommitted", ["fail: a x 1", "r x 1"]),
    ("G1b", "read-committed", "read-uncommitted", ["a x 1, a x 2", "r x 1"]),
    ("G1c", "read-committed", "read-uncommitted", ["a x 1, r y 1", "a y 1, r x 1"]),
    ("G-single-item", "consistent-view", "read-committed", ["a x 1, a y 1", "r x, r y 1"]),
    (
        "G-nonadjacent-item",
        "snapshot-isolation",
        "consistent-view",
        ["a x 1", "a y 1", "r x 1, r y", "r x, r y 1"],
    ),
    ("G2-item", "serializable", "snapshot-isolation", ["r x, a y 1", "r y, a x 1"]),
    ("internal", "read-atomic", "read-uncommitted", ["a x 1, r x"]),
    ("lost-update", "cursor-stability", "read-committed", ["r x, a x 1", "r x, a x 2"]),
    ("dirty-update", "read-committed", "read-uncommitted", ["fail: a x 1", "a x 2", "r x 1 2"]),
    ("duplicate-elements", "read-uncommitted", None, ["a x 1", "r x 1 1"]),
    ("incompatible-order", "read-committed", None, ["a x 1", "a x 2", "r x 1", "r x 2"]),
    ("incompatible-order", "read-committed", None, ["a x 1, a x 2", "a x 3", "r x 2 1 3"]),
    ("incompatible-order", "read-committed", None, ["a x 1, a x 2", "r x 2"]),
    ("future-read", "read-committed", "read-uncommitted", ["r x 1, a x 1"]),
    ("garbage-read", "read-uncommitted", None, ["a x 1", "r x 1 9"]),
]


@pytest.mark.parametrize(("name", "forbids", "allows", "texts"), CASES)
def test_each_anomaly_is_found_and_held_against_the_right_models(name, forbids, allows, texts):
    verdict = check(transactions(*texts), [forbids])
    assert name in verdict.anomaly_types and forbids in verdict.ruled_out
    assert allows is None or check(transactions(*texts), [allows]).valid is True


def test_a_stale_read_breaks_only_real_time():
    history = transactions("a x 1", "r x", concurrent=False)
    assert check(history).anomaly_types == ["G-single-item-realtime"]
    assert check(history, ["strong-session-serializable"]).valid is True
    assert check(transactions("a x 1", "r x")).valid is True


def test_missing_ones_own_write_breaks_process_order():
    history = transactions("a x 1", "r x", concurrent=False, processes=[0, 0])
    assert check(history, ["strong-session-serializable"]).anomaly_types == [
        "G-single-item-process"
    ]
    assert check(history, ["1SR"]).valid is True


def test_an_info_transaction_may_take_effect_late_or_never():
    assert check(transactions("info: a x 1", "r x", "r x 1", concurrent=False)).valid is True
    assert check(transactions("info: a x 1, a y 1", "r x 1, r y")).valid is False


def test_an_edge_is_one_plain_sentence():
    [anomaly] = check(transactions("a x 1, a y 1", "r x, r y 1")).anomalies
    assert [step.sentence for step in anomaly.steps] == [
        'T3 read key "y" as [1], with the 1 that T2 appended.',
        'T3 read key "x" as [] and so missed the 1 that T2 appended.',
    ]


def test_many_unseen_appends_do_not_accuse_a_reader_of_missing_itself():
    writers = [f"a x {n}" for n in range(1, 40)]
    assert check(transactions("r x, a x 0", *writers, *["r x"] * 9)).valid is True
    assert check(transactions("r x, r y 1", "a y 1, a x 0", *writers, *["r x"] * 9)).valid is False


def test_a_long_cycle_is_found():
    count = 3000
    chain = [f"r k{n} 1, a k{(n + 1) % count} 1" for n in range(count)]
    assert check(transactions(*chain), ["read-committed"]).anomaly_types == ["G1c"]


def test_a_false_edge_crashes_the_checker_and_accuses_nobody(monkeypatch):
    honest = list_append._Orders.graph

    def mistaken(orders, excused):
        graph = honest(orders, excused)
        graph.add_one(1, 0, RW, 0)
        return graph

    monkeypatch.setattr(list_append._Orders, "graph", mistaken)
    with pytest.raises(UnprovenEdge):
        check(transactions("a x 1", "r x 1"))


@pytest.mark.parametrize(
    ("history", "reason"),
    [
        (History(), "no transaction"),
        (transactions("fail: a x 1"), "no transaction"),
        (transactions("a x 1", "a x 1"), "appended twice"),
        (transactions("w x 1"), "not a list of"),
    ],
)
def test_what_cannot_be_judged_is_unknown(history, reason):
    verdict = check(history)
    assert verdict.valid == "unknown" and not verdict and reason in verdict.doubts[0]


def test_a_model_that_forbids_nothing_is_refused():
    with pytest.raises(UsageError, match="cannot be tested"):
        check(History(), ["PRAM"])


@pytest.mark.parametrize("processes", [[0] * 500, None])
def test_a_cycle_through_a_long_order_is_cut_short(processes):
    texts = [*(f"a k{n} 1" for n in range(499)), "r k0"]
    verdict = check(transactions(*texts, concurrent=False, processes=processes))
    assert {len(anomaly.steps) for anomaly in verdict.anomalies} == {2}
