"""The tables against the thesis, and the running sites against the tables."""

from dataclasses import replace

import pytest

from splitbrain import UsageError
from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.protocols.commit.analysis import analyse, cost
from splitbrain.protocols.commit.messages import Commit
from splitbrain.protocols.commit.quorums import quorums_of
from splitbrain.protocols.commit.tables import COMMITTABLE, TOPOLOGIES, Row, every, table_of

VARIANTS = [(protocol, each) for protocol, topologies in TOPOLOGIES.items() for each in topologies]


def spec_of(sites, **options):
    return draw(Request(system="commit", nodes=sites, options=options, seed=1, nemesis="none"))


def table(sites, **options):
    spec = spec_of(sites, **options)
    return table_of(spec.options, spec.nodes, quorums_of(spec.options, spec.nodes))


@pytest.mark.parametrize("sites", [3, 4])
@pytest.mark.parametrize(("protocol", "topology"), VARIANTS)
def test_every_table_is_correct_and_only_3pc_cannot_block(protocol, topology, sites):
    analysis = analyse(table(sites, protocol=protocol, topology=topology))
    assert analysis.correct
    assert analysis.can_block == (protocol != "3pc")
    # Termination goes by the names of states, so those must be what the graph says.
    assert analysis.committable == {each for each in analysis.concurrency if each[1] in COMMITTABLE}


def test_the_concurrency_sets_of_two_phase_commit_are_the_thesis_own():
    analysis = analyse(table(2, protocol="2pc"))
    assert analysis.concurrency["n1", "w"] == {("n2", "q"), ("n2", "a"), ("n2", "w")}
    assert analysis.unsafe == {("n2", "w")}


@pytest.mark.parametrize("backups", [1, 2, 3])
def test_the_four_phase_protocol_is_as_resilient_as_it_has_backups(backups):
    assert analyse(table(5, protocol="4pc", backups=backups)).resilience == backups


def test_the_analysis_rejects_a_table_that_splits_or_never_ends():
    sound = table(2, protocol="2pc")
    rash = Row("w", every(Commit, ()), "c")
    assert not analyse(replace(sound, rows={**sound.rows, "n1": (*sound.rows["n1"], rash)})).correct
    assert not analyse(replace(sound, rows={**sound.rows, "n2": ()})).correct


@pytest.mark.parametrize("n", [3, 6])
@pytest.mark.parametrize(("protocol", "topology"), VARIANTS)
def test_messages_on_the_wire_and_rounds_equal_the_formulas(protocol, topology, n):
    depth, backups = n.bit_length() - 1, 1
    formula = {
        ("2pc", "central"): (3 * (n - 1), 3),
        ("2pc", "decentralized"): (n * (n - 1), 2),
        ("4pc", "central"): (4 * (n - 1) + backups, 7),
        ("3pc", "hierarchical"): (5 * (n - 1), 5 * depth),
        ("3pc", "ring"): (3 * n, 3 * n - 1),
        ("3pc", "decentralized"): (2 * n * (n - 1), 3),
    }.get((protocol, topology), (5 * (n - 1), 5))
    assert cost(table(n, protocol=protocol, topology=topology)) == formula

    spec, trace = spec_of(n, protocol=protocol, topology=topology), []
    once = replace(spec, burst=1, rate=1e-9, time_limit=2)
    assert execute(once, prepare=lambda cluster: setattr(cluster, "trace", trace))
    sent = [
        kind
        for time, what, sender, receiver, kind, _ in trace
        if what == "send" and time < 2 and {sender, receiver} <= set(spec.nodes)
    ]
    assert len(sent) == formula[0]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"commit-quorum": 2, "abort-quorum": 3}, "could both form"),
        ({"commit-quorum": 4, "abort-quorum": 4}, "block for ever"),
        ({"commit-quorum": 6}, "between 1 and the 5"),
        ({"weights": "0,0,0,0,0"}, "between 1 and the 0"),
        ({"weights": "1,2"}, "each of the 5 nodes"),
        ({"weights": "1,1,1,1,-1"}, "whole number"),
        ({"topology": "ring"}, "topology of quorum"),
        ({"protocol": "4pc", "backups": 4}, "needs 6 nodes"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, complaint):
    with pytest.raises(UsageError, match=complaint):
        spec_of(5, **{"protocol": "quorum", **options})
