"""The sequences of failures that the papers describe, played step by step."""

import asyncio
from collections import Counter

import pytest
from support import simulate

from splitbrain import Effect
from splitbrain.options import resolve
from splitbrain.protocols.commit import last_group
from splitbrain.protocols.commit.messages import Poll, Report, Request, Txn
from splitbrain.protocols.commit.nonblocking import Decentralized
from splitbrain.protocols.commit.system import Commit


class Stage:
    """One transaction, and faults that strike in turn, each at the n-th moment of its kind."""

    def __init__(self, cluster):
        self.cluster, self.txn = cluster, Txn(1, cluster.nodes, ())
        self.client = cluster.client_node("client")
        self._dead, self._cut, self._cues = set(), frozenset(), []
        cluster.watcher, cluster.trace = self._watch, []

    def on(self, node, moment, name, action, nth=1):
        self._cues.append([(node, moment, name), nth, action])

    def _watch(self, *moment):
        for cue in self._cues:
            cue[1] -= cue[0] == moment
            if cue[1] == 0:
                cue[1] = -1
                cue[2]()

    def kill(self, *nodes):
        self._dead |= set(nodes)
        self._impose()

    def restart(self, *nodes):
        self._dead -= set(nodes)
        self._impose()

    def isolate(self, *side):
        rest = [node for node in self.cluster.nodes if node not in side]
        self._cut = frozenset(link for a in side for b in rest for link in ((a, b), (b, a)))
        self._impose()

    def _impose(self):
        self.cluster.impose_now(Effect(killed=frozenset(self._dead), cut=self._cut))

    async def begin(self, seconds=5):
        self.client.send(self.txn.sites[0], Request(self.txn))
        await asyncio.sleep(seconds)

    async def report(self, site):
        return await self.client.request(site, Poll(self.txn), 1)

    def notes(self, wanted):
        return [(node, f) for node, kind, f in self.cluster.observer.notes if kind == wanted]

    @property
    def decisions(self):
        return {node: fields["outcome"] for node, fields in self.notes("decide")}

    @property
    def sent(self):
        return Counter(event[4] for event in self.cluster.trace if event[1] == "send")


def play(script, sites, system=None, **options):
    async def run(cluster):
        stage = Stage(cluster)
        await script(stage)
        assert not cluster.observer.crashes
        return stage

    settings = resolve(Commit.options, options)
    return simulate((system or Commit()).main, run, sites, settings, fifo=True)


async def worst_case(stage):
    """Only site 1 is prepared, and in round n site n fails after a single message."""
    stage.on("1", "before-send", "Prepare", lambda: stage.isolate("1"))
    stage.on("1", "after-send", "Prepare", stage.isolate, nth=4)
    for site, sends_before in (("1", 0), ("2", 4), ("3", 4 + 3), ("4", 4 + 3 + 2)):
        stage.on(site, "after-send", "Round", lambda site=site: stage.kill(site), sends_before + 1)
    await stage.begin()


def test_the_worst_case_of_decentralized_termination_takes_a_round_for_each_site():
    stage = play(worst_case, "12345", protocol="3pc", termination="decentralized")
    heard = {(node, f["number"]): f["heard"] for node, f in stage.notes("round")}
    assert heard == {
        ("2", 1): "CNNNN", ("3", 1): "-NNNN", ("4", 1): "-NNNN", ("5", 1): "-NNNN",
        ("3", 2): "-CNNN", ("4", 2): "--NNN", ("5", 2): "--NNN",
        ("4", 3): "--CNN", ("5", 3): "---NN",
        ("5", 4): "---CN",
        ("5", 5): "----C",
    }  # fmt: skip
    assert stage.decisions == {"5": "commit"}


def test_aborting_after_one_round_would_split_the_decision():
    class Hasty(Decentralized):
        def may_abort(self, heard, previous):
            return True

    async def script(stage):
        stage.on("1", "before-send", "Prepare", lambda: stage.isolate("1"))
        stage.on("1", "after-send", "Prepare", stage.isolate, nth=2)
        stage.on("1", "after-send", "Round", lambda: stage.kill("1"))
        stage.on("3", "note", "decide", lambda: stage.kill("3"))
        await stage.begin()

    hasty = play(script, "123", Commit(termination=Hasty), protocol="3pc")
    assert hasty.decisions == {"2": "commit", "3": "abort"}
    sound = play(script, "123", protocol="3pc", termination="decentralized")
    assert sound.decisions == {"2": "commit", "3": "commit"}


async def coordinator_dies_after_the_votes(stage):
    for kind in ("Prepare", "Commit"):
        stage.on("1", "before-send", kind, lambda: stage.kill("1"))
    await stage.begin()


def test_termination_costs_what_section_5_6_says():
    up = 4
    central = play(coordinator_dies_after_the_votes, "12345", protocol="3pc").sent
    # Each acknowledgement is a report, as is the answer to each poll of a site that is up.
    polls_answered = central["Report"] - (up - 1)
    assert central["Move"] == central["Abort"] == up - 1 and polls_answered == up - 1

    options = {"protocol": "3pc", "termination": "decentralized"}
    rounds = play(coordinator_dies_after_the_votes, "12345", **options).sent["Round"]
    # Two rounds among those who are up, and in the first a message each to the dead coordinator.
    assert rounds == 2 * up * (up - 1) + up


def test_two_phase_commit_blocks_until_the_coordinator_is_back():
    async def script(stage):
        await coordinator_dies_after_the_votes(stage)
        assert stage.decisions == {"1": "commit"}
        stage.restart("1")
        await asyncio.sleep(2)

    assert play(script, "123", protocol="2pc").decisions == dict.fromkeys("123", "commit")


def test_a_slave_learns_the_outcome_from_another_slave():
    async def script(stage):
        stage.on("1", "after-send", "Commit", lambda: stage.kill("1"))
        await stage.begin()

    assert play(script, "123", protocol="2pc").decisions == dict.fromkeys("123", "commit")


@pytest.mark.parametrize(
    ("termination", "outcome"), [("central", "abort"), ("progressive", "commit")]
)
def test_only_progressive_termination_commits_whenever_it_can(termination, outcome):
    async def script(stage):
        stage.on("1", "before-send", "Prepare", lambda: stage.isolate("2"))
        stage.on("1", "after-send", "Prepare", lambda: (stage.kill("1"), stage.isolate()), nth=2)
        await stage.begin()

    stage = play(script, "123", protocol="3pc", termination=termination)
    assert stage.decisions == dict.fromkeys("23", outcome)


def test_figure_6_1_recovers_from_the_site_that_really_failed_last():
    async def script(stage):
        stage.on("0", "before-send", "Prepare", lambda: stage.kill("1"))
        stage.on("0", "after-send", "Commit", lambda: stage.kill("0"))
        stage.on("2", "note", "decide", lambda: stage.kill("2"))
        # Slave 3 tries the coordinator, then slave 2, and fails before it tries slave 1.
        stage.on("3", "before-send", "Poll", lambda: stage.kill("3"), nth=4)
        await stage.begin()
        assert stage.decisions == {"0": "commit", "2": "commit"}
        stage.restart("1")
        await asyncio.sleep(2)
        assert "1" not in stage.decisions
        stage.restart("3")
        one, three = await asyncio.gather(stage.report("1"), stage.report("3"))
        assert (one.state, one.alive) == ("w", ("0", "1", "2", "3"))
        assert (three.state, three.alive) == ("p", ("1", "3"))
        # Theorem 6.2, which needs complete alive sets, would let slave 1 abort.
        assert last_group.candidates({"1": one, "3": three}) == {"1", "3"}
        assert last_group.proven_last({"1": one, "3": three}) == {"3"}
        await asyncio.sleep(2)

    stage = play(script, "0123", protocol="3pc")
    assert stage.decisions == dict.fromkeys("0123", "commit") and stage.notes("total-failure")


def test_a_prepared_site_that_is_not_proven_last_holds_recovery_up():
    txn = Txn(1, tuple("0123"), ())
    back = {"1": Report(txn, "p", txn.sites), "3": Report(txn, "w", ("1", "3"))}
    assert last_group.outcome(back, txn.sites) is None
    assert last_group.outcome(back | {"2": Report(txn, "w", ("2", "3"))}, txn.sites) == "a"


@pytest.mark.parametrize(("protocol", "decided"), [("quorum", ""), ("e3pc", "13")])
def test_after_two_partitions_only_e3pc_lets_a_connected_quorum_decide(protocol, decided):
    """Keidar and Dolev's case: one site is prepared to commit and the other to abort."""

    async def script(stage):
        stage.on("1", "before-send", "Prepare", lambda: stage.isolate("1"))
        stage.on("2", "after-send", "Move", lambda: stage.isolate("2"))
        await stage.begin(10)
        assert stage.decisions == dict.fromkeys(decided, "abort")
        stage.isolate()
        await asyncio.sleep(5)

    assert play(script, "123", protocol=protocol).decisions == dict.fromkeys("123", "abort")


def test_a_heavy_site_is_a_quorum_by_itself():
    async def script(stage):
        stage.on("1", "before-send", "Prepare", lambda: stage.isolate("3"))
        await stage.begin()

    assert play(script, "123", protocol="quorum", weights="1,1,3").decisions == {"3": "abort"}
