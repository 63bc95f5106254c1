"""A mistake in the test's own code is shown as such, and a run that tested little is no pass."""

import asyncio
import json

import pytest
from toys import NeverSyncs, OneNodeClient, Single

import splitbrain
from splitbrain import Effect, Failed, Fault, Nemesis, Workload

KILL = Fault("kill", 0.5, 1, nodes=("n1",))


class Scripted(OneNodeClient):
    before = None

    async def invoke(self, f, value):
        Scripted.before(self.node.monotonic(), value)
        return await super().invoke(f, value)


class Subject(Single):
    def client(self, node):
        return Scripted(node)


class Forgetful(NeverSyncs):
    def client(self, node):
        return Scripted(node)


@pytest.fixture
def run(monkeypatch):
    def run(before, system=Subject, **how):
        monkeypatch.setattr(Scripted, "before", before)
        return splitbrain.run(system, **{"seed": 1, "time_limit": 6, "plan": [KILL], **how})

    return run


def shows(result, line):
    return any("test_blame.py" in doubt and line in doubt for doubt in result.verdict.doubts)


def test_one_undefined_name_ends_the_run_even_under_a_fault(run):
    result = run(lambda now, value: now > 0.7 and misspelt)  # noqa: F821
    assert result.valid == "unknown" and shows(result, "misspelt") and result.ops["ok"] < 50


def test_a_missing_import_ends_the_run(run):
    def imports(now, value):
        import no_such_driver  # noqa: F401

    assert shows(run(imports), "no_such_driver")


@pytest.mark.parametrize("plan", [[], [KILL], [Fault("pause", 0, 6, nodes=("n1",))]])
def test_an_error_in_every_operation_is_not_the_systems_lack_of_progress(run, plan):
    result = run(lambda now, value: value + 1, plan=plan)
    assert result.valid == "unknown" and shows(result, "value + 1")


def test_an_error_in_some_operations_is_found_after_a_fault(run):
    assert shows(run(lambda now, value: now > 2 and value[1], concurrency=2), "value[1]")


def test_the_same_error_under_a_fault_or_just_after_it_stays_info(run):
    result = run(lambda now, value: 0.6 < now < 2.5 and None.sock, concurrency=10)
    assert result.valid is True and result.ops["info"] > 20


def test_an_error_of_the_connection_stays_info_however_often(run):
    def reset(now, value):
        if len(value) == 2:
            raise ConnectionResetError

    assert run(reset, plan=[]).valid is True


def test_an_anomaly_that_was_already_recorded_stands(run):
    result = run(lambda now, value: now > 5 and misspelt, Forgetful)  # noqa: F821
    assert result.valid is False and shows(result, "misspelt")


def test_a_run_of_the_first_release_goes_on_as_it_did(run, tmp_path):
    stored = run(lambda now, value: 1 < now < 2 and misspelt, store=tmp_path).dir  # noqa: F821
    test = json.loads((stored / "test.json").read_text())
    del test["blames_clients"], test["records_nodes"]
    (stored / "test.json").write_text(json.dumps(test))
    again = splitbrain.replay(stored)
    assert again.valid is True and not any(op.node for op in again.history)


class RunsDry(Workload):
    name = "dry"

    def next(self):
        return "txn", [["r", [1, 2].pop(self.random.randrange(3)), None]]

    def check(self, history, models):
        return {}


class Dry(Single):
    workloads = (RunsDry,)


class BadPromise(Single):
    def promise(self, options):
        return options["absent"]


def test_a_mistake_in_a_workload_or_a_system_is_no_crash_of_the_harness(cli):
    for name, code, line in (("Dry", 2, ".pop("), ("BadPromise", 254, '["absent"]')):
        done = cli("run", f"{__name__}:{name}", "--seed", 1, "--concurrency", 2)
        said = done.out + done.err
        assert done.code == code and line in said and "crash of the harness" not in said


def test_each_operation_names_its_node(run):
    ended = [op for op in run(lambda now, value: None).history if op.type in ("ok", "fail")]
    assert {op.node for op in ended} == {"n1"}


def refuse_from(start, end):
    def before(now, value):
        if start < now < end:
            raise Failed("no")

    return before


def test_a_long_stall_under_a_drawn_plan_is_no_pass(run):
    drawn = {"plan": None, "nemesis": "pause", "time_limit": 10}
    stalled = run(refuse_from(2, 8), **drawn)
    assert stalled.valid == "unknown" and "nothing succeeded for" in stalled.verdict.doubts[0]
    assert stalled.summary()["longest_stall_seconds"] > 5
    assert run(refuse_from(2, 8), time_limit=10).valid is True, "a written plan may mean it"
    assert run(refuse_from(2, 4), **drawn).valid is True


@pytest.mark.parametrize("seed", range(1, 9))
def test_waiting_for_the_next_request_is_no_stall(seed):
    assert splitbrain.run(Single, seed=seed, time_limit=5, rate=0.3, nemesis="none")


class Idle(Nemesis):
    name = "idle"

    def draw(self, random, scope, kind):
        return {"nodes": scope.nodes}

    def effect(self, fault, nodes):
        return Effect()


class Leaderless(Single):
    has_primaries = True
    nemeses = (Idle(),)


@pytest.mark.parametrize(
    "how",
    [
        {"nemesis": "idle"},
        {"plan": [KILL, Fault("kill", 2, 1, nodes=("@primary",))]},
    ],
)
def test_a_fault_with_no_target_or_no_effect_does_not_count(how):
    result = splitbrain.run(Leaderless, seed=1, time_limit=5, **how)
    assert result.valid == "unknown" and sum(result.faults.values()) == ("plan" in how)


def test_a_simulated_run_starts_inside_a_running_loop():
    async def notebook():
        result = splitbrain.run(Single, seed=1, time_limit=2)
        await asyncio.sleep(0)
        return result, asyncio.current_task()

    result, task = asyncio.run(notebook())
    assert result and task is not None
