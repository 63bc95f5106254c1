from itertools import combinations

import pytest

from splitbrain import Fault
from splitbrain.harness.request import Request, draw
from splitbrain.nemesis.catalog import NEMESES


def plan(**arguments):
    return draw(Request(**arguments)).plan


def test_each_named_nemesis_is_drawn_and_they_overlap():
    overlapping = 0
    for seed in range(30):
        faults = plan(seed=seed, nemesis="kill,partition,clock", on="docker")
        assert {fault.nemesis for fault in faults} == {"kill", "partition", "clock"}
        overlapping += any(b.start < a.start + a.duration for a, b in combinations(faults, 2))
    assert overlapping >= 27


def test_a_seed_draws_one_plan_for_every_cluster():
    simulated = plan(seed=5)
    assert simulated == plan(seed=5, on="docker") == plan(seed=5, on="ssh", nodes="a,b,c,d,e")
    assert simulated != plan(seed=6) and {fault.at is None for fault in simulated} == {True, False}


@pytest.mark.parametrize("time_limit", [1, 4, 20, 40, 300])
@pytest.mark.parametrize("system", ["vr", "etcd"])
def test_a_drawn_plan_leaves_a_calm_after_every_storm(system, time_limit):
    for seed in range(10):
        storms = []
        for fault in plan(system=system, on="docker", seed=seed, time_limit=time_limit):
            end = fault.start + fault.duration + (fault.at.within if fault.at else 0)
            if not storms or fault.start - storms[-1][1] > min(2, 0.3 * time_limit) - 0.01:
                storms.append([fault.start, end])
            storms[-1][1] = max(storms[-1][1], end)
        assert storms and all(end - start < 0.3 * time_limit + 0.01 for start, end in storms)


def test_a_strike_kills_no_more_nodes_than_was_asked_for():
    named = {fault.nodes for seed in range(20) for fault in plan(seed=seed, nemesis="kill:one")}
    assert ("@peer",) in named and all(len(nodes) == 1 for nodes in named)
    assert ("@peers",) not in named


def test_every_kind_of_fault_gets_drawn():
    drawn = {
        (fault.nemesis, fault.kind)
        for seed in range(60)
        for fault in plan(seed=seed, nemesis="all,power")
    }
    assert drawn - {("kill", ""), ("power", "")} == {
        (name, kind) for name, nemesis in NEMESES.items() for kind in nemesis.kinds
    }


def test_one_kind_can_be_named():
    assert {fault.kind for fault in plan(seed=1, nemesis="partition:ring")} == {"ring"}


def test_a_plan_keeps_inside_the_promise():
    for seed in range(40):
        victims = set()
        for fault in plan(seed=seed, options={"storage": "volatile"}):
            if fault.nemesis == "kill" or fault.kind in ("torn", "flip", "lose"):
                victims.update(fault.nodes)
        assert len(victims) <= 1 and not any(node.startswith("@") for node in victims)


@pytest.mark.parametrize("count", [4, 5, 6, 7, 9])
def test_in_a_ring_everyone_sees_another_majority(count):
    nodes = tuple(f"n{number}" for number in range(count))
    cut = NEMESES["partition"].effect(Fault("partition", 0, 1, "ring", nodes), nodes).cut
    views = {frozenset(b for b in nodes if (a, b) not in cut) for a in nodes}
    assert len(views) == count and all(count / 2 < len(view) < count for view in views)


def test_a_bridge_joins_two_sides_that_do_not_meet():
    nodes = ("a", "b", "c")
    cut = NEMESES["partition"].effect(Fault("partition", 0, 1, "bridge", ("b",)), nodes).cut
    assert cut == {("a", "c"), ("c", "a")}


def test_a_partial_partition_cuts_only_the_named_links():
    nodes = ("a", "b", "c", "d")
    cut = NEMESES["partition"].effect(Fault("partition", 0, 1, "partial", nodes[:3]), nodes).cut
    assert cut == {("a", "b"), ("b", "a"), ("a", "c"), ("c", "a")}
