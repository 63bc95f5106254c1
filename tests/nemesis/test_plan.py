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


def test_the_simulator_keeps_the_last_of_a_real_clusters_faults_and_aims_the_rest():
    real = plan(seed=5, on="docker")
    assert real == plan(seed=5, on="docker") != plan(seed=6, on="docker")
    timed = [fault for fault in plan(seed=5) if fault.at is None]
    assert timed == [fault for fault in real if fault in timed]
    assert {fault.nemesis for fault in timed} == {fault.nemesis for fault in real}
    assert any(fault.at for fault in plan(seed=5)) and not any(fault.at for fault in real)


def test_with_nothing_to_aim_the_simulator_has_a_real_clusters_plan():
    assert plan(seed=5, nemesis="clock,packet") == plan(seed=5, nemesis="clock,packet", on="docker")


def test_a_strike_kills_no_more_nodes_than_was_asked_for():
    named = {fault.nodes for seed in range(20) for fault in plan(seed=seed, nemesis="kill:one")}
    assert ("@peer",) in named and all(len(nodes) == 1 for nodes in named)
    assert ("@peers",) not in named


def test_every_kind_of_fault_gets_drawn():
    drawn = {(fault.nemesis, fault.kind) for seed in range(60) for fault in plan(seed=seed)}
    assert drawn - {("kill", "")} == {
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
