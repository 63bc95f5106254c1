from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.nemesis.fault import Fault
from splitbrain.search.branching import branch, with_other_faults

SPEC = draw(Request(system="twophase", seed=2, time_limit=4))


def halves(spec, moment=2.0):
    ops = [(op.time, op.type, op.process, op.f, op.value) for op in execute(spec).history]
    cut = ops[0][0] + moment * 1e9
    return [op for op in ops if op[0] < cut], [op for op in ops if op[0] >= cut]


def test_branches_share_the_past_and_not_the_future():
    kill = Fault("kill", 2.01, 0.3, nodes=("n1",))
    others = (branch(SPEC, 2.0, 1), branch(SPEC, 2.0, 2), with_other_faults(SPEC, 2.0, [kill], 3))
    pasts, futures = zip(*map(halves, (SPEC, *others)), strict=True)
    assert len(pasts[0]) > 20 and all(past == pasts[0] for past in pasts)
    assert len(set(map(repr, futures))) == 4
    assert halves(others[0])[1] == futures[1]


def test_a_branch_of_a_branch_keeps_its_past():
    first = branch(SPEC, 1.0, 1)
    assert halves(branch(first, 2.0, 2))[0] == halves(first)[0]
