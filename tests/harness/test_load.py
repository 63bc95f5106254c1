from dataclasses import replace

from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute


def invocations(spec):
    history = execute(spec).history
    end = next(op.index for op in history if op.f == "await-recovery")
    return [op for op in history if op.type == "invoke" and op.index < end]


def test_readers_only_read_and_leave_the_sequence_as_it_was():
    spec = draw(Request(seed=2, workload="register", concurrency=10, time_limit=4))
    plain, reserved = (invocations(replace(spec, readers=readers)) for readers in (0, 4))
    assert {op.f for op in plain if op.process % 10 >= 6} > {"read"}
    assert {op.f for op in reserved if op.process % 10 >= 6} == {"read"}
    common = min(len(plain), len(reserved))
    assert common > 20
    assert [op.value for op in plain[:common]] == [op.value for op in reserved[:common]]


def test_no_client_is_reserved_where_it_would_only_idle():
    def readers(**arguments):
        return {draw(Request(seed=seed, **arguments)).readers for seed in range(12)}

    assert readers(concurrency=10) == {0, 3, 4}
    assert readers(concurrency=4) == readers(nemesis="none") == readers(system="isis") == {0}
