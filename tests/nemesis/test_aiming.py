"""Faults that begin or end at a moment, and their stand-ins."""

import pytest

import splitbrain
from splitbrain import Fault, Trigger
from splitbrain.nemesis.roles import Roles
from splitbrain.search.replay import spec_to_replay, struck_faults

NODES = ("n1", "n2", "n3", "n4", "n5")
COMMITTING = Trigger("note", "committing")


def run(*plan, **arguments):
    return splitbrain.run("vr", seed=1, time_limit=4, plan=plan, **arguments)


def test_peers_are_the_rest_of_the_group_that_a_node_leads():
    roles = Roles()
    for group, members in (("a", "n1 n2 n3"), ("b", "n3 n4 n5")):
        for node in members.split():
            roles.learn(node, {"group": group, "role": "primary" if node == "n3" else "backup"})
    roles.learn("n4", {"group": "b", "role": "primary"})

    def named(*nodes, trigger):
        return roles.resolve(Fault("kill", 0, 1, nodes=nodes), NODES, trigger).nodes

    assert named("@trigger", "@peers", trigger="n3") == ("n3", "n1", "n2")
    assert named("@peers", trigger="n5") == ("n3", "n4")
    assert named("@peer", trigger="n4") in (("n3",), ("n5",))
    assert named("@primary", "@peers", trigger=None) in (("n3", "n1", "n2"), ("n4", "n3", "n5"))


def test_with_no_roles_every_other_node_is_a_peer():
    assert Roles().resolve(Fault("kill", 0, 1, nodes=("@peers",)), NODES, "n1").nodes == NODES[1:]


def test_a_primary_that_loses_only_its_group_is_replaced():
    result = run(Fault("partition", 0, 3, "partial", ("@trigger", "@peers"), at=COMMITTING))
    strike = struck_faults(result.history)[0]
    assert set(strike.nodes) == {"n1", "n2", "n3"}
    leaders = [
        note["node"]
        for note in result.notes
        if note["kind"] == "new-view" and note["fields"]["group"] == "coordinator"
    ]
    assert leaders[0] == strike.nodes[0] != leaders[1]


@pytest.mark.parametrize(("within", "struck"), [(0.5, {}), (3, {"pause": 1})])
def test_a_fault_is_dropped_when_its_moment_is_late(within, struck):
    late = Fault("pause", 0.5, 0.1, nodes=("@trigger",), at=Trigger("note", "role", within=within))
    result = run(late, Fault("kill", 2, 1, nodes=("@primaries",)))
    assert result.faults == {"kill": 1, **struck}


def test_a_misspelt_moment_is_no_pass():
    result = run(Fault("kill", 0, 1, nodes=("@trigger",), at=Trigger("after-send", "Prepard")))
    assert result.valid == "unknown" and "after-send Prepard" in result.verdict.doubts[0]


def test_a_fault_heals_at_a_note_and_waits_for_it_on_a_real_cluster_too(tmp_path):
    depose = Fault("partition", 1, 3, "partial", ("@primary", "@peers"), until="role")
    result = run(depose, store=tmp_path)
    assert 0.05 < struck_faults(result.history)[0].seconds < 1
    assert spec_to_replay(result.dir, "docker").plan == (depose,)
