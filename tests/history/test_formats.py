import gzip
import io
import json
import sys
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from splitbrain import History, UsageError, read_history
from splitbrain.history import edn, maps
from splitbrain.history.op import op_from_record
from splitbrain.history.reading import parse_history
from splitbrain.history.writing import FORMATS, dump_history

LINES = [
    '{:type :invoke, :f :txn, :value [[:append "é}" 1] [:r :ключ nil]], :process 0}',
    '{:type :ok, :f :txn, :value [[:append "é}" 1] [:r :ключ [1 2]]], :process 0}',
    "{:type :info, :f :start, :value {:cut #{1 2}}, :process :nemesis}",
]
EDN = "\n".join(LINES) + "\n"
RECORDS = [
    {
        "type": "invoke",
        "f": "txn",
        "value": [["append", "é}", 1], ["r", "ключ", None]],
        "process": 0,
    },
    {"type": "ok", "f": "txn", "value": [["append", "é}", 1], ["r", "ключ", [1, 2]]], "process": 0},
    {"type": "info", "f": "start", "value": {"cut": [1, 2]}, "process": "nemesis"},
]
JSONL = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
COLUMNS = (
    '0\t:invoke\t:txn\t[[:append "é}" 1] [:r :ключ nil]]\n'
    '0\t:ok\t:txn\t[[:append "é}" 1] [:r :ключ [1 2]]]\n'
    ":nemesis\t:info\t:start\t{:cut #{1 2}}\n"
)
SHAPES = {
    "edn": EDN,
    "vector": "[" + "\n ".join(LINES) + "]",
    "list on one line": "(" + ", ".join(LINES) + ") ; the end",
    "comments": "; a {comment\n\n" + EDN.replace("\n", ' ; "one} {\n\n'),
    "no commas": EDN.replace(",", ""),
    "maps across lines": EDN.replace(", ", ",\n"),
    "tagged": EDN.replace("{:type", "#jepsen.history.Op{:type"),
    "discard": "#_{:type :ok}" + EDN,
    "jsonl": JSONL,
    "json": json.dumps(RECORDS),
    "indented json": json.dumps(RECORDS, indent=2),
    "quoted process": JSONL.replace('"process": 0', '"process": "0"'),
    "columns": COLUMNS,
    "log": "INFO  jepsen.core - Worker 0 starting\n"
    + "".join(f"INFO  jepsen.util - {line}\n" for line in COLUMNS.replace("\t", "  ").splitlines()),
}
SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def parsed(data):
    return list(parse_history(data if isinstance(data, bytes) else data.encode(), "h"))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_however_saved_is_the_same_history(shape, tmp_path, monkeypatch):
    for saving, block in [(saving, 1 << 17) for saving in SAVINGS] + [
        ("plain", n) for n in range(1, 99, 3)
    ]:
        monkeypatch.setattr(maps, "_BLOCK_BYTES", block)
        (tmp_path / "h").write_bytes(SAVINGS[saving](SHAPES[shape]))
        assert list(read_history(tmp_path / "h")) == list(History(RECORDS)), (saving, block)


def test_a_long_history_is_decoded_again_for_each_pass():
    history = parse_history(b"{:type :ok, :value [[:r 1 nil]]}\n" * 50_000, "h")
    assert sum(1 for _ in history) == len(history) == 50_000
    assert history[-1].index == 49_999 and history[-1].value == [["r", 1, None]]


words = st.sampled_from(["nil", "r", "read", "type", "value", "a b", "x:y", "nil-x", "", '"', "\\"])
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | words | st.text(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, max_size=3),
    max_leaves=8,
)
records = st.fixed_dictionaries(
    {"type": st.sampled_from(["invoke", "ok", "fail", "info"]), "value": values},
    optional={"process": st.integers(0, 9) | st.just("nemesis"), "f": words, "node": values},
)


@given(st.lists(records, max_size=5), st.sampled_from(FORMATS))
def test_write_then_read_gives_the_same_history(ops, form):
    assert parsed(dump_history(History(ops), form)) == list(History(ops))


tokens = st.sampled_from(
    [*"[]{} ,1", " ", ", ", ":r", ":read", ":f", "nil", ":nil", '"a"', "x", "-", ";", "\n"]
)


@given(st.lists(st.lists(tokens, max_size=8).map("".join), min_size=1, max_size=3))
def test_the_bulk_rewrite_never_changes_a_meaning(noise):
    text = "".join(f"{{:type :ok, :f :r, :value [{each}]}}\n" for each in noise)
    try:
        expected = list(History(op_from_record(value) for value, _, _ in edn.values(text)))
    except ValueError:
        expected = None
    quick = maps.EdnReader(text.encode(), "h", [])._quickly(text.encode())
    assert quick is None or list(History(quick)) == expected


@pytest.mark.parametrize("shape", ["edn", "jsonl", "vector", "json", "maps across lines"])
def test_a_cut_off_end_is_a_warning(shape):
    whole = SHAPES[shape].encode().rstrip()
    for length in range(whole.rindex(b"type") + 1, len(whole) - 1):
        history = parse_history(whole[:length], "h")
        assert len(history) == 2 and "cut off" in history.warnings[0], whole[:length]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EDN + "{:type :ok :value [1}\n" + EDN, "line 4: unexpected"),
        (EDN + "{:type :ok :value [1\n" + EDN, "line 4: this operation is never closed"),
        (EDN + "{:type :done}\n", "line 4: type must be"),
        (EDN + "{:f :read}\n", "line 4: the operation has no type"),
        (EDN + "{:type :ok :value}\n", "line 4: a map has a key with no value"),
        (EDN + "{:type :ok :value 1x}\n", "line 4: '1x' is not a number"),
        (EDN + "17\n", "line 4: an operation must be a map"),
        (JSONL + '{"type": "ok",}\n' + JSONL, "line 4: not JSON"),
        (COLUMNS + "what is this\n" + COLUMNS, "line 4: not EDN, JSON"),
        (EDN.encode() + b'{:type :ok :value "\xe9"}\n', "line 4: byte 0xe9 is not UTF-8"),
        ("{:type :ok, :value " + "[" * 200 + "]" * 200 + "}", "nested more than 100"),
        ('{"type": "ok", "value": ' + "[" * 10**6, "nested more than 100"),
        ('{:type :ok, :value "' + "x" * (17 << 20) + '"}\n' + EDN, "within 16 MB"),
    ],
    ids=range(13),
)
def test_malformed_text_names_the_line_and_the_cause(text, words):
    with pytest.raises(UsageError, match=words):
        parsed(text)


def test_a_history_that_failed_to_read_never_looks_shorter():
    history = parse_history((EDN + "{:type :done}\n").encode(), "h")
    for _ in range(2):
        with pytest.raises(UsageError):
            list(history)


@pytest.mark.parametrize("members", [66, 2000])
def test_a_gzip_bomb_is_refused_in_little_memory(members, tmp_path):
    (tmp_path / "h").write_bytes(gzip.compress(b" " * (1 << 20)) * members)
    tracemalloc.start()
    try:
        with pytest.raises(UsageError, match="expands"):
            read_history(tmp_path / "h")
        assert tracemalloc.get_traced_memory()[1] < 150 << 20
    finally:
        tracemalloc.stop()


def test_gzip_members_are_joined_and_a_cut_off_one_is_a_warning(tmp_path):
    member = gzip.compress(EDN.encode())
    (tmp_path / "h").write_bytes(member * 500 + bytes(40_000) + member[:-4])
    history = read_history(tmp_path / "h")
    assert len(history) == 3 * 501 and "cut off" in history.warnings[0]


@pytest.mark.parametrize(
    ("before", "shape"),
    [
        (EDN, "{:type :ok, :value %s}\n"),
        (JSONL, '{"type":"ok","value":%s}\n'),
        (COLUMNS, "0 :ok :r %s\n"),
    ],
    ids=["edn", "jsonl", "columns"],
)
def test_the_limit_on_one_operation_is_exact(before, shape):
    string = '"%s"' % ("x" * ((16 << 20) - 40))
    assert len(parsed(before + shape % string + before)) == 7
    for value in (f"[{string}, {'1, ' * 20}1]", "[" + ("{}," + " " * 125) * (1 << 17) + "1]"):
        with pytest.raises(UsageError, match="line 4: no operation ends within 16 MB"):
            parsed(before + shape % value + before)


@pytest.mark.parametrize("end", ["", "\n", " ; that is all (really)", '\n; "one]\n'])
def test_a_string_does_not_end_the_list_of_operations(end):
    ops = [{"type": "fail", "error": "conflict (40001); retry"}, {"type": "ok", "value": 1}]
    in_edn = "[" + " ".join(map(edn.dumps, ops)) + "]"
    assert parsed(json.dumps(ops) + end) == parsed(in_edn + end) == list(History(ops))


@pytest.mark.parametrize("gap", [" ", "\n  ", "\n\t"])
def test_a_missing_brace_does_not_swallow_the_operations_behind_it(gap):
    with pytest.raises(UsageError, match="never closed"):
        parsed(gap.join([LINES[0], LINES[1][:-1], *LINES]))


def test_a_timed_out_log_line_keeps_its_invocations_value():
    [_, end] = parsed("3\t:invoke\t:cas\t[1 2]\n3\t:info\t:cas\t:timed-out\n")
    assert (end.value, end.error) == ([1, 2], "timed-out")


def test_a_frame_has_latencies():
    ops = [
        {"type": "invoke", "process": 0, "time": 0},
        {"type": "ok", "process": 0, "time": 5 * 10**8},
    ]
    assert History(ops).to_frame()["latency"].tolist()[1] == 0.5


STALE = "0\t:invoke\t:write\t1\n0\t:ok\t:write\t1\n0\t:invoke\t:read\tnil\n0\t:ok\t:read\t2\n"


def test_check_goes_on_after_a_bad_file(cli):
    Path("stale").write_text(STALE)
    Path("broken").write_text("{:type :done}\n")
    Path("empty").write_text("")
    done = cli("check", "broken", "stale", "absent", "empty", "--json")
    assert done.code == 254
    assert [each.get("valid", "error") for each in done.records] == [
        "error",
        False,
        "error",
        "unknown",
    ]
    assert (cli("check", "stale").code, cli("check", "empty").code) == (1, 2)


def test_check_reads_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(STALE.encode())))
    assert "cannot be placed" in cli("check", "-").out


def test_convert_writes_what_elle_reads_and_check_takes_a_run(cli):
    cli("run", "--time-limit", 1, "--seed", 1)
    assert cli("convert", "store/latest/history.jsonl", "h.edn").code == 0
    assert ":type :ok, :process 0, :f :txn, :value [[:" in Path("h.edn").read_text()
    assert cli("convert", "h.edn", "h.json.gz").code == 0
    assert list(read_history("h.json.gz")) == list(read_history("store/latest/history.jsonl"))
    assert cli("check", "h.edn", "store/latest").code == 0
    assert "cannot start from 0" in cli("check", "store/latest", "--initial", 0).err
    assert cli("convert", "h.edn", "h.xml").code == cli("convert", "h.edn", "no/h.edn").code == 254
