"""Every isolation level is decided exactly, and each violation is shown."""

import json
from random import Random

import axioms
import pytest
import stores
from hypothesis import given, settings
from hypothesis import strategies as st
from support import transactions

from splitbrain import History, check
from splitbrain.checkers.linearizable.budget import OverBudget
from splitbrain.checkers.transactions.exact import decide, deduce, schedule, sightings
from splitbrain.checkers.transactions.levels import BASES, LEVELS, Level
from splitbrain.checkers.transactions.verify import UnprovenEdge
from splitbrain.report.text import explanation

seeds = st.integers(0, 2**32).map(Random)
MODELS = {"append": "list-append", "w": "rw-register"}
TORN = ("w x 1, w y 1", "w x 2, w y 2", "g x 1, g y 2")


def telling(random, write, order):
    """A history that lies just between two levels, if one soon turns up."""
    weaker = Level(order, random.choice(BASES[:-1]))
    for _ in range(60):
        ops = stores.borderline(random, write)
        if axioms.meets(ops, weaker) and not axioms.meets(ops, Level(order, "serializable")):
            break
    return ops


def agree(ops, write, order):
    met = {level.name: axioms.meets(ops, level) for level in LEVELS if level.order <= order}
    for level in (each for each in LEVELS if each.order == order):
        verdict = check(ops, MODELS[write], consistency_models=level.name)
        assert verdict.valid is met[level.name] and not verdict.partial, (level, ops)
        assert not any(met.get(model) for model in verdict.ruled_out), (level, ops)


@pytest.mark.parametrize("write", MODELS)
@settings(max_examples=settings().max_examples // 2)
@given(seeds, st.integers(0, 2))
def test_every_level_equals_a_search_of_all_orders(write, random, order):
    agree(telling(random, write, order), write, order)
    ops = stores.borderline(random, write)
    level = random.choice(LEVELS)
    assert bool(check(ops, MODELS[write], consistency_models=level.name)) is axioms.meets(
        ops, level
    )


@settings(max_examples=settings().max_examples // 3)
@given(seeds, st.sampled_from(list(MODELS)), st.integers(0, 2))
def test_the_solver_alone_is_exact_and_so_are_tiny_batches(random, write, order):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decide, "_follow_schedule", lambda *_, **__: False)
        patch.setattr(decide, "_met_in_sessions", lambda *_: False)
        patch.setattr(deduce.Deduction, "from_paths", deduce.Deduction.order)
        patch.setattr(deduce, "_LOOK_BACK", 1)
        patch.setattr(sightings, "_BITS_AT_ONCE", 2)
        patch.setattr(sightings, "_PAIRS_AT_ONCE", 2)
        agree(telling(random, write, order), write, order)


# The weakest level that a history breaks, the strongest that it meets, and the anomaly's name.
CASES = [
    ("monotonic-atomic-view", "read-committed", "fractured-read", ["w x 1, w y 1", "g x 1, g y"]),
    ("read-atomic", "monotonic-atomic-view", "fractured-read", ["w x 1, w y 1", "g y, g x 1"]),
    ("read-atomic", "monotonic-atomic-view", "fractured-read", TORN),
    ("monotonic-atomic-view", "read-committed", "internal", ["w x 1", "w x 2, g x 1"]),
    (
        "causal-cerone",
        "update-atomic",
        "causality-violation",
        ["w x 1", "g x 1, w y 1", "g y 1, g x"],
    ),
    ("update-atomic", "prefix", "G-single-item", ["g x, a y 1, a z 1", "g y, a x 1, a z 2"]),
    ("update-atomic", "prefix", "G-single-item", ["a y 1, a z 1", "g z, a y 2", "r y 1 2"]),
    (
        "prefix",
        "parallel-snapshot-isolation",
        "long-fork",
        ["w x 1", "w y 1", "g x 1, g y", "g x, g y 1"],
    ),
    (
        "serializable",
        "snapshot-isolation",
        "G2-item",
        ["w x 1, w y 1", "g x 1, w y 2", "g y 1, w x 2"],
    ),
]


@pytest.mark.parametrize(("breaks", "meets", "name", "texts"), CASES)
def test_each_level_rejects_what_the_next_allows(breaks, meets, name, texts):
    verdict = check(transactions(*texts), consistency_models=breaks)
    assert verdict.anomaly_types == [name] and breaks in verdict.ruled_out
    assert check(transactions(*texts), consistency_models=meets).valid is True


def test_causal_has_sessions():
    history = transactions("w x 1", "g x", concurrent=False, processes=[0, 0])
    assert check(history, consistency_models="causal-cerone")
    verdict = check(history, consistency_models="causal")
    assert verdict.anomaly_types == ["stale-read-process"] and "causal" in verdict.ruled_out


def test_without_one_cycle_the_cases_are_shown():
    lines = explanation(check(transactions(*TORN)))
    assert lines[0].startswith("fractured-read: T3, T4 and T5 have no order.")
    assert lines[1:5] == [
        '  If T3 wrote keys "x" and "y" before T4:',
        '    - T5 read key "y" as 2, which T4 wrote.',
        '    - T5 read key "x" as T3\'s 1 and so missed the later 2 that T4 wrote.',
        '  If T4 wrote keys "x" and "y" before T3:',
    ]


@pytest.mark.parametrize(
    "mistake",
    [
        lambda level, cases: (level, cases[:1]),
        lambda level, cases: (Level(0, "monotonic-atomic-view"), cases),
        lambda level, cases: (
            level,
            [[link._replace(key=1 - link.key) for link in c] for c in cases],
        ),
    ],
    ids=["a case left out", "a cycle that the level allows", "a false edge"],
)
def test_a_false_proof_crashes_the_checker_and_accuses_nobody(monkeypatch, mistake):
    def mistaken(facts, found, budget):
        return decide.Refutation(*mistake(found.level, found.cases), found.broken)

    monkeypatch.setattr(decide, "_plainest", mistaken)
    with pytest.raises(UnprovenEdge):
        check(transactions(*TORN), consistency_models="read-atomic")


def test_a_false_schedule_is_not_believed(monkeypatch):
    monkeypatch.setattr(schedule.Scheduler, "_wait_of", lambda self, vertex: None)
    assert check(transactions(*CASES[-1][-1]), consistency_models="serializable").valid is False


def serial(count, write):
    """Few keys, blind writes, and timeouts that take effect long after."""
    random, state, ops, late = Random(count), {}, [], []
    for number in range(count):
        steps = [
            [random.choice(("r", write)), random.randrange(3), 4 * number + at] for at in (0, 1)
        ]
        asked = [[f, key, None if f == "r" else value] for f, key, value in steps]
        call = {"process": number, "f": "txn", "value": asked}
        ops.append((number - 8 * random.random(), {"type": "invoke", **call}))
        if random.random() < 0.2:
            ops.append((number, {"type": "info", **call}))
            late.append(steps)
            steps = late.pop(random.randrange(len(late))) if len(late) > 9 else []
        else:
            ops.append((number + 8 * random.random(), {"type": "ok", **call, "value": steps}))
        for step in steps:
            f, key, value = step
            if f == "r":
                step[2] = state.get(key)
            else:
                state[key] = value if f == "w" else [*state.get(key, ()), value]
    return [op for _, op in sorted(ops, key=lambda each: each[0])]


def test_a_long_history_meets_every_level_and_one_torn_read_breaks_it():
    ops = serial(3000, "w")
    torn = [op.as_record() | {"index": None} for op in transactions(*TORN, processes=[-1, -2, -3])]
    good, bad = History(ops), History(ops[:4000] + torn + ops[4000:])
    for level in (each for each in LEVELS[1::3] if each.base != "monotonic-atomic-view"):
        assert check(good, consistency_models=level.name).valid is True
        verdict = check(bad, consistency_models=level.name)
        assert [len(each.ops) for each in verdict.anomalies if each.type == "fractured-read"] == [3]


def test_the_end_of_the_budget_is_unknown_and_says_what_holds():
    verdict = check(serial(3000, "w"), options={"time-budget": 0})
    assert verdict.valid == "unknown"
    assert "time-budget" in verdict.doubts[0] and "at least strong-causal" in verdict.doubts[0]


def test_after_the_budget_a_weak_level_still_convicts(monkeypatch):
    def give_up(*_):
        raise OverBudget("ran out")

    monkeypatch.setattr(decide, "_scheduled", give_up)
    assert check(transactions(*TORN)).anomaly_types == ["fractured-read"]


@pytest.mark.parametrize(
    ("arguments", "gap"),
    [(["--option", "exact=false"], "exact=false"), (["--consistency-models", "PL-CS"], "G-cursor")],
)
def test_a_partial_check_says_so_everywhere(cli, tmp_path, arguments, gap):
    lines = (json.dumps(op.as_record()) for op in transactions(*TORN))
    (tmp_path / "h.jsonl").write_text("\n".join(lines))
    done = cli("check", "h.jsonl", *arguments, "--report", "r.html")
    assert done.code == 0 and "partial: " in done.out and gap in done.out
    assert gap in (tmp_path / "r.html").read_text().partition("</header>")[0]
    assert gap in cli("check", "h.jsonl", *arguments, "--json").records[0]["partial"][0]
    assert cli("check", "h.jsonl", "--report", "r.html").code == 1
    assert (tmp_path / "r.html").read_text().count('<div class="case">') == 2


def test_a_stronger_model_leaves_no_gap_in_a_weaker():
    assert not check(transactions("w x 1"), consistency_models="PL-CS,serializable").partial


@pytest.mark.parametrize(
    ("initial", "texts", "found"),
    [
        (0, ["g x 0, w x 1", "g x 1, g y 0"], []),
        (None, ["g x 0"], ["garbage-read"]),
        (0, ["w x 1", "g y"], ["garbage-read"]),
        (0, ["w x 1, w y 1", "g x 1, g y 0"], ["G-single-item"]),
        ({"x": 5}, ["g x 5, g y"], []),
        ({"x": 5}, ["g y 5"], ["garbage-read"]),
    ],
)
def test_registers_start_from_the_initial_value(initial, texts, found):
    verdict = check(transactions(*texts), "rw-register", initial=initial)
    assert verdict.anomaly_types == found and not verdict.doubts


def test_a_map_of_initial_values_names_numbered_keys_as_json_does():
    read = [{"type": "ok", "process": 0, "f": "txn", "value": [["r", 7, 1]]}]
    assert check(read, "rw-register", initial={"7": 1}) and check(
        read, "rw-register", initial={7: 1}
    )


def test_a_write_of_the_initial_value_cannot_be_judged():
    assert "initial value" in check(transactions("w x 0"), initial=0).doubts[0]
