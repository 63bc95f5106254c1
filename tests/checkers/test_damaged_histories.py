"""A carelessly written history gets its true verdict, unknown, or a refusal with a cause."""

import csv
import io
import json
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from splitbrain import History, UsageError, check
from splitbrain.checkers.intake.pairing import paired
from splitbrain.checkers.intake.screen import Screen, Untidy
from splitbrain.checkers.intake.spelling import respelled
from splitbrain.checkers.intake.vocabulary import Reading
from splitbrain.history import edn
from splitbrain.history.reading import parse_history

seeds = st.integers(0, 2**32).map(Random)
some = settings(max_examples=settings().max_examples // 4)
MODELS = ("register", "list-append", "counter", "set", "kv")


def serial_calls(random, model, broken):
    """(f, asked, done, key) in the order of their effects. A broken store forgets at the end."""
    written, calls = [], []

    def write(n):
        written.append(n)
        if model == "list-append":
            return "txn", [["append", 0, n]], [["append", 0, n]], None
        f = {"register": "write", "kv": "append"}.get(model, "add")
        return (f, f"<{n}>", f"<{n}>", "k") if model == "kv" else (f, n, n, None)

    def read(seen):
        if model == "list-append":
            return "txn", [["r", 0, None]], [["r", 0, list(seen)]], None
        if model == "kv":
            return "get", None, "".join(f"<{n}>" for n in seen), "k"
        return "read", None, {"register": seen[-1], "counter": sum(seen)}.get(model, [*seen]), None

    calls += [write(1), read(written)]
    for n in range(2, random.randint(3, 8)):
        calls.append(write(n) if random.random() < 0.6 else read(written))
    return [*calls, write(9), read(written[:1] if broken else written)]


def history(random, model, broken):
    """Calls overlap, but the last two stand alone. Some of the other writes time out."""
    events, free_at = [], {}
    calls = serial_calls(random, model, broken)
    for at, (f, asked, done, key) in enumerate(calls):
        alone = at >= len(calls) - 2
        at += 5 * (at - len(calls) + 3) * alone
        start, end = (1000 + 100 * at + s * random.choice((10, 30, 130)) for s in (-1, 1))
        process = random.choice([p for p in free_at if free_at[p] < start] + [len(free_at)])
        kind = "info" if asked == done and at and not alone and random.random() < 0.2 else "ok"
        free_at[process] = end if kind == "ok" else float("inf")
        common = {"process": process, "f": f} | ({"key": key} if key else {})
        events.append({"type": "invoke", **common, "value": asked, "time": start + at})
        events.append({"type": kind, **common, "value": done, "time": end + at})
    return sorted(events, key=lambda op: op["time"])


def is_write(op):
    return op["f"] not in ("read", "get") and (op["f"] != "txn" or op["value"][0][0] != "r")


def ended_writes(ops):
    return [op for op in ops if op["type"] == "ok" and is_write(op)]


def change_a_completion(change):
    def damage(random, ops):
        op = random.choice(ended_writes(ops))
        op |= change(op)
        return ops

    return damage


def renamed(ours, *theirs):
    def damage(random, ops):
        name = random.choice(theirs)
        return [{name if k == ours else k: part for k, part in op.items()} for op in ops]

    return damage


def each(change):
    return lambda random, ops: [op | change(op) for op in ops]


def numbered(ops):
    return [op | {"index": at} for at, op in enumerate(ops)]


def without(name, ops):
    return [{k: part for k, part in op.items() if k != name} for op in ops]


def joined(random, ops):
    rank = {op["process"]: random.random() for op in ops}
    return sorted(ops, key=lambda op: rank[op["process"]])


def joined_and_numbered_apart(random, ops):
    logs = [[op for op in ops if op["process"] == p] for p in {op["process"] for op in ops}]
    return without("time", [op for log in logs for op in numbered(log)])


def named_clients(random, ops):
    timed_out = {op["process"] for op in ops if op["type"] == "info"}
    last = {op["process"]: op for op in ops if op["type"] == "invoke"}
    kept = [op for op in ops if op["process"] not in timed_out or op is not last[op["process"]]]
    note = {"type": "info", "process": "n1", "f": "write", "value": 77}
    return [op | {"process": f"client-{op['process']}"} for op in kept] + [note]


def short_reads(op):
    short = op["f"] == "txn" and op["type"] == "invoke" and not is_write(op)
    return {"value": [op["value"][0][:2]]} if short else {}


def as_calls(ops):
    running, calls = {}, []
    for op in ops:
        if op["type"] == "invoke":
            asked = {"Op": op["f"], "Key": op.get("key"), "Value": op["value"]}
            call = {"ClientId": op["process"], "Input": asked, "Call": op["time"]}
            calls.append(running.setdefault(op["process"], call))
        else:
            output = {"Value": op["value"], "Unknown": op["type"] == "info"}
            running.pop(op["process"]).update(Output=output, Return=op["time"])
    return calls


def as_csv(random, ops):
    text, columns = io.StringIO(), ["time", "process", "type", "f", "key", "value"]
    writer = csv.DictWriter(text, random.sample(columns, 6), delimiter=random.choice(",;\t"))
    writer.writeheader()
    spell = random.choice((json.dumps, repr, edn.dumps))
    for op in ops:
        writer.writerow(op | ({"value": spell(op["value"])} if type(op["value"]) is list else {}))
    return text.getvalue()


def as_log(random, ops):
    head = random.choice(
        (
            "2024-05-05 09:00:00,000{GMT}\tINFO\t[jepsen worker 0] jepsen.%s: ",
            "INFO [2024-05-05 09:00:00,000] jepsen worker 0 - jepsen.%s ",
        )
    )
    lines = [head % "core" + "Running test:\n{:name 1\n :db #<Atom@4: #{}>}\n"]
    for op in ops:
        error = "\tERROR: it broke\n  Hint: 0 :ok" * (op["type"] == "info")
        columns = f"{op['process']}\t:{op['type']}\t:{op['f']}\t{edn.dumps(op['value'])}"
        lines.append(head % "util" + columns + error)
    return "\n".join([*lines, head % "core" + "Analysis:\n0\t:ok\t:read\t77\n"])


# Nothing is lost by these, so the verdict must be the true one.
HARMLESS = {
    "as it is": lambda random, ops: ops,
    "a reply for a value": lambda random, ops: [
        op | {"value": random.choice(("OK", None, True))} if op in ended_writes(ops) else op
        for op in ops
    ],
    "case and colons": each(lambda op: {"type": ":" + op["type"].upper(), "f": op["f"].title()}),
    "numbers with a point": lambda random, ops: [
        op | {name: float(op[name]) for name in ("index", "process")} for op in numbered(ops)
    ],
    "short reads": each(short_reads),
    "newest first": lambda random, ops: numbered(ops)[::-1],
    "joined, with indices": lambda random, ops: joined(random, without("time", numbered(ops))),
    "named clients": named_clients,
    "one record a call": lambda random, ops: random.sample(calls := as_calls(ops), len(calls)),
    "csv": as_csv,
    "log": as_log,
}
# With each, words that an answer of unknown must hold.
HARMFUL = {
    "another function": (change_a_completion(lambda op: {"f": "read"}), "contradicts"),
    "another key": (change_a_completion(lambda op: {"key": "other"}), "contradicts"),
    "a dropped write": (change_a_completion(lambda op: {"value": []}), "contradicts"),
    "joined": (joined, "order of time"),
    "joined, in seconds": (
        lambda random, ops: joined(random, [op | {"time": op["time"] / 1e5} for op in ops]),
        "order of time",
    ),
    "joined, numbered apart": (joined_and_numbered_apart, "indices repeat"),
    "value misnamed": (renamed("value", "val", "output", "wert"), "--field value="),
    "process misnamed": (renamed("process", "thread", "client"), "--field process="),
    "type misnamed": (renamed("type", "status", "art"), "--field type="),
    "f misnamed": (renamed("f", "op", "function"), "--field f="),
    "one process for all": (each(lambda op: {"process": 0}), "process"),
}


def verdict_of(damaged):
    text = damaged if isinstance(damaged, str) else "\n".join(map(json.dumps, damaged))
    try:
        verdict = check(parse_history(text.encode(), "h"))
    except UsageError as refusal:
        return "unknown", str(refusal)
    return verdict.valid, " ".join(verdict.doubts)


@pytest.mark.parametrize("way", HARMLESS)
@some
@given(seeds, st.sampled_from(MODELS), st.booleans())
def test_another_way_to_write_it_keeps_the_verdict(way, random, model, broken):
    damaged = HARMLESS[way](random, history(random, model, broken))
    assert verdict_of(damaged) == (not broken, ""), damaged


@pytest.mark.parametrize("way", HARMFUL)
@some
@given(seeds, st.sampled_from(MODELS), st.booleans())
def test_damage_gives_the_true_verdict_or_names_its_cause(way, random, model, broken):
    damage, cause = HARMFUL[way]
    damaged = damage(random, history(random, model, broken))
    valid, said = verdict_of(damaged)
    assert valid is (not broken) or (valid == "unknown" and cause in said), (damaged, said)
    assert valid is not True or cause != "contradicts"


@some
@given(seeds, st.sampled_from(MODELS))
def test_nothing_succeeded(random, model):
    ops = history(random, model, False)
    ops = [
        op | {"type": random.choice(("fail", "info"))} if op["type"] == "ok" else op for op in ops
    ]
    assert verdict_of(ops)[0] == "unknown"


@some
@given(seeds, st.sampled_from(("register", "counter", "set")), st.booleans())
def test_several_objects_are_not_taken_for_one(random, model, broken):
    one, other = history(random, model, False), history(random, model, broken)
    other = [op | {"process": op["process"] + 99} for op in other]
    keyed = [op | {"key": key} for key, ops in enumerate((one, other)) for op in ops]
    keyed.sort(key=lambda op: op["time"])
    wrapped = without("key", [op | {"value": [op["key"], op["value"]]} for op in keyed])
    assert check(keyed).valid == check(renamed("key", "k")(random, keyed)).valid == "unknown"
    assert check(keyed, independent=True).valid is check(wrapped).valid is (not broken)


@some
@given(seeds, st.sampled_from(("register", "list-append", "set")), st.booleans())
def test_values_that_only_look_equal(random, model, as_decimal):
    ops = history(random, model, False)[:-2] + [
        {"type": "ok", "process": 50, "f": f, "value": value}
        for f, value in {
            "register": [("write", "A"), ("read", "B")],
            "list-append": [("txn", [["append", 1, "A"]]), ("txn", [["r", 1, ["B"]]])],
            "set": [("add", "A"), ("read", ["B"])],
        }[model]
    ]
    digits = str(random.randrange(10**18, 10**19))
    a, b = (f"{digits}.1", f"{digits}.2") if as_decimal else ("0", "false")
    text = "\n".join(map(json.dumps, ops)).replace('"A"', a).replace('"B"', b)
    verdict = check(parse_history(text.encode(), "h"))
    assert any(b in anomaly.summary for anomaly in verdict.anomalies)
    assert json.dumps(verdict.as_record())


parts = st.sampled_from([None, 0, 1, True, "OK", [0, 1], [0, None], [], {}])
steps = st.lists(
    st.tuples(st.sampled_from(["r", "w"]), st.integers(0, 1), parts).map(list), max_size=2
)


@settings(max_examples=settings().max_examples * 3)
@given(st.sampled_from(["txn", "read", "write", "cas"]), *[parts | steps] * 2)
def test_what_the_screen_lets_through_needs_no_mending(f, asked, said):
    pair = (("invoke", asked), ("ok", said))
    ops = list(History({"type": t, "process": 0, "f": f, "value": value} for t, value in pair))
    try:
        Screen(Reading.DATA, may_hold_booleans=True).look(ops)
    except Untidy:
        return
    mended = paired(respelled(ops, Reading.DATA), Reading.DATA)
    assert mended.ops == ops and not mended.contradicted
