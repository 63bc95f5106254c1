import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, TOYS

from splitbrain import Model, UsageError, check, read_history
from splitbrain.history.reading import parse_history
from splitbrain.history.writing import FORMATS, dump_history

STALE = "0\t:invoke\t:write\t1\n0\t:ok\t:write\t1\n1\t:invoke\t:read\tnil\n1\t:ok\t:read\tnil\n"
HEAD = "2024-05-05 09:00:01,000{GMT}\tINFO\t[jepsen worker 0] jepsen."


def parsed(text, **fields):
    return parse_history(text.encode(), "h", None, fields)


def brief(history):
    return [(op.process, op.type, op.f, op.value) for op in history]


def logged(head):
    return "".join(f"{head}{line}\n" for line in STALE.splitlines())


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}core: Command line:\nlein run\n{logged(HEAD + 'util: ')}\nAnalysis invalid!\n",
        f"Compiling demo\n{HEAD}util: Waiting for n1\n{logged(HEAD + 'print: ')}",
        logged("\x1b[32mINFO\x1b[0m [2024-05-05 09:00:00,000] jepsen worker 0 - jepsen.util "),
        logged("[control] INFO  jepsen.util - ") + "java.io.IOException\n\tat jepsen.util$f\n",
        logged(HEAD + "util:\xa0").replace("\t", "\xa0"),
        "Process,Type,F,Value\n" + STALE.replace("\t", ",").replace(",:", ",").replace("nil", ""),
        "A title\n\nprocess;type;f;value\n" + STALE.replace("\t", "; ").replace(" :", "") + ";;;\n",
        ",process,type,f,value\n0,0.0,invoke,write,1.0\n1,0.0,ok,write,1.0\n2,1,invoke,read\n3,1,ok,read,\n",
    ],
    ids=range(8),
)
def test_logs_and_tables(text):
    assert brief(parsed(text)) == brief(parsed(STALE))


def test_an_error_may_span_lines_and_a_faults_value_be_anything():
    text = "0\t:fail\t:txn\t[]\tERROR: no\n  Hint: retry.\n:nemesis\t:info\t:cut\t[#'a/b 1.2.3]\n"
    assert [op.error for op in parsed(text)] == ["ERROR: no\n  Hint: retry.", None]
    assert parsed("{:type :ok, :value [#'a/b 1]}")[0].value == ["#'a/b", 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEAD}util: 0\t:ok\t:read\t[1 2\n{HEAD}core: Done\n", "line 1: the text ends inside"),
        (f"{HEAD}util: 0\t:ok\t:read\t[1 2 ...]\n", "printed only in part"),
        (logged(HEAD + "util: ") + f"{HEAD}core: Running test:\n", "line 5: a second test"),
        ("0\t:fail\t:cas\t[1 2]\tno\n0\t:ok\n" + STALE, "line 2: not EDN"),
        ("type,f,value\nok,cas,[1,2]\n", "line 2: not CSV: 4 cells under 3"),
        ("type,f,value\nok,cas,[1 2\n", "line 2: '\\[1 2' is neither"),
        ("type,value,value\n", "two columns are named value"),
        ("status,f,value\nok,read,1\n", "line 2: .* --field type=status"),
        ("f,start,end\nread,5,3\n", "line 2: the call ends at 3, before"),
        ("f,start,end,status\nread,1,3,maybe\n", "outcome must be"),
        ('{"type": "ok", "process": 0.5}', "process must be a whole number"),
    ],
    ids=range(11),
)
def test_a_refusal_names_the_line_and_the_cause(text, words):
    with pytest.raises(UsageError, match=words):
        list(parsed(text))


@pytest.mark.parametrize("end", ["1,ok", '1,ok,read,"[1, 2'])
def test_a_cut_off_row_is_a_warning(end):
    history = parsed("process,type,f,value\n1,invoke,read,\n" + end)
    assert len(history) == 1 and "line 3: the last operation is cut off" in history.warnings[0]


def test_digits_that_are_appended_stay_text():
    assert check(parsed("f,key,value,start,end\nput,a,1,1,2\nappend,a,02,3,4\nget,a,102,5,6\n"))
    put = '"{""op"": ""put"", ""value"": ""1""}"'
    assert check(parsed(f"Input,Output,Call,Return\n{put},,1,2\nget,1,3,4\n"))


@pytest.mark.parametrize("form", FORMATS)
def test_long_decimals_and_fractions_of_time_survive_conversion(form):
    history = parsed("{:type :ok, :time 0.25, :value {1 [1.00000000000000000001M 0.5]}}")
    [op] = parse_history(dump_history(history, form), "h")
    assert [*op.value.values()] == [*history[0].value.values()] != [[1.0, 0.5]]
    assert op.as_record()["time"] == 0.25


def call(client, asked, start, output, end):
    return {"ClientId": client, "Input": asked, "Call": start, "Output": output, "Return": end}


PUT, GET = {"op": 1, "key": "k", "value": "a"}, {"op": 0, "key": "k", "value": ""}


@pytest.mark.parametrize(
    ("valid", "calls"),
    [
        (False, [call(1, GET, 11, {"value": ""}, 20), call(0, PUT, 0, {"value": ""}, 10)]),
        (True, [call(0, PUT, 0, {"value": ""}, 10), call(1, GET, 10, {"value": ""}, 20)]),
        (False, [call(0, ["write", 1], 0, None, 1), call(1, ["read"], 2, 2, 3)]),
        (True, [call(0, PUT, 0, {}, 10), call(0, GET, 5, {"value": ""}, 8)]),
        (True, [call(0, PUT, 0, None, None), call(0, GET, 5, "", 8), call(1, GET, 9, "a", 10)]),
        (True, [call(0, PUT, 0, {"Err": "timeout"}, 2), call(1, GET, 5, {"value": ""}, 8)]),
        (False, [call(0, PUT, 0, {"Err": "OK"}, 2), call(1, GET, 5, {"value": ""}, 8)]),
        (
            True,
            [
                call(0, {"op": 2, "arg1": 1, "arg2": 2}, 0, {"ok": False}, 2),
                call(1, {"op": 0, "arg1": 0, "arg2": 0}, 3, {"exists": False, "value": 0}, 4),
            ],
        ),
    ],
)
def test_one_record_for_each_call(valid, calls):
    assert check(calls).valid is check(parsed(json.dumps(calls, indent=1))).valid is valid


def test_a_model_of_ones_own_sees_a_calls_input_and_output():
    def doubles(state, op):
        given = op.extra["call"]
        return state if given["output"] == 2 * given["input"] else Model.ILLEGAL

    assert check([call(0, 1, 0, 2, 1)], Model(0, doubles))
    assert check([call(0, 1, 0, 2, 1), call(0, 5, 2, 2, 3)], Model(0, doubles)).valid is False


@pytest.mark.parametrize(("found", "valid"), [("v", True), ("w", False)])
def test_etcds_clients_are_judged_together(tmp_path, found, valid):
    step = {"Type": "put-operation", "Put": {"Key": "k", "Value": {"Value": "v", "Hash": 0}}}
    put = {"Type": "txn", "Txn": {"Conditions": None, "OperationsOnSuccess": [step]}}
    get = {"Type": "range", "Range": {"Start": "k", "End": "", "Revision": 0}}
    got = {"Range": {"KVs": [{"Value": {"Value": found, "Hash": 0}}]}, "Revision": 2, "Error": ""}
    for each in (call(1, get, 5, got, 6), call(2, put, 1, {"Revision": 2, "Error": ""}, 2)):
        (folder := tmp_path / f"client-{each['ClientId']}").mkdir()
        (folder / "operations.json").write_text(json.dumps(each))
    assert check(tmp_path).valid is valid
    assert "every client's" in check(tmp_path / "client-1" / "operations.json").doubts[0]


def test_fields_of_any_name(cli):
    rows = [("a", "invoke", "write", 1, None), ("a", "ok", "write", 1, "OK")]
    rows += [("b", "invoke", "read", None, None), ("b", "ok", "read", None, 2)]
    records = [{"who": p, "type": t, "req": {"do": f}, "in": i, "out": o} for p, t, f, i, o in rows]
    Path("h").write_text(json.dumps(records))
    fields = ["--field", "process=who", "--field", "f=req.do", "--field", "value=in,out"]
    assert (cli("check", "h").code, cli("check", "h", *fields).code) == (2, 1)
    assert cli("convert", "h", "h.edn", *fields).code == 0 and cli("check", "h.edn").code == 1
    assert "field 'whom'" in cli("check", "h", "--field", "process=whom").err
    assert "one of type, process" in cli("check", "h", "--field", "who=process").err
    assert "OURS=THEIRS" in cli("check", "h", "--field", "who").err
    table = "u,do,v,t0,t1\n1,write,1,2024-01-01T00:00:00.1Z,2024-01-01T00:00:00.2Z\n"
    table += "2,read,,2024-01-01T00:00:00.3Z,2024-01-01T00:00:00.4Z\n"
    assert check(parsed(table, process="u", f="do", value="v", start="t0", end="t1")).valid is False


def test_a_store_directory(cli):
    for name in ("one", "two"):
        (run := Path("store/demo", name)).mkdir(parents=True)
        (run / "history.edn").touch()
        (run / "jepsen.log").write_text(logged(HEAD + "util: "))
    assert cli("check", "store/demo/one").code == 1 and len(read_history(run)) == 4
    assert "holds 2 runs" in cli("check", "store").err
    Path("store/latest").symlink_to("demo/two")
    assert cli("check", "store").code == 1
    Path("empty").mkdir()
    assert "holds no history" in cli("check", "empty").err


@pytest.mark.parametrize("arguments", ["check h", "list", "suite s.toml"])
def test_without_unix_modules_in_an_ascii_locale(tmp_path, arguments):
    (tmp_path / "h").write_text(STALE.replace("read\tnil", "read\t1"))
    suite = (
        f"name = 'café'\n[[test]]\nname = 'é'\nsystem = '{TOYS}:Single'\nseeds = 1\ntime-limit = 1"
    )
    (tmp_path / "s.toml").write_bytes(suite.encode())
    hide = "import sys; sys.modules['resource'] = sys.modules['fcntl'] = None"
    (tmp_path / "sitecustomize.py").write_text(hide)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    environment = os.environ | locale | {"PYTHONPATH": str(tmp_path)}
    command = [*COMMAND, *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_the_memory_budget_holds_without_resource(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    ops = [{"type": t, "process": n, "value": n} for t in ("invoke", "ok") for n in range(30)]
    stack = Model((), lambda state, op: (*state, op.value) if len(state) < 29 else Model.ILLEGAL)
    assert "memory-budget" in check(ops, stack, options={"memory-budget": 1}).doubts[0]


CARELESS = f"""
import asyncio, runpy
from splitbrain import Client

Single = runpy.run_path({str(TOYS)!r})["Single"]

class Forgetful(Client):
    def __init__(self, node):
        self.node = node

    async def invoke(self, f, value):
        await asyncio.sleep(0.01)
        return [["r", key, []] for kind, key, _ in value if kind == "r"]

class Careless(Single):
    def client(self, node):
        return Forgetful(node)
"""


def test_a_client_that_drops_its_writes_is_caught_in_a_run(cli):
    Path("careless.py").write_text(CARELESS)
    done = cli("run", "careless.py:Careless", "--seed", 1, "--time-limit", 1, "--nemesis", "none")
    for each in (done, cli("check", "store/latest")):
        assert each.code == 2 and "contradicts its invocation" in each.out
