"""The log checker on small histories, as Jepsen, Maelstrom and our own workload write them."""

import json

import pytest

import splitbrain
from splitbrain import Client, Journal, NodeSystem, Promise, check, message


def call(process, f, asked, said=None, outcome="ok", **extra):
    common = {"process": process, "f": f, **extra}
    ended = {"type": outcome, "value": asked if said is None else said}
    return [{"type": "invoke", "value": asked, **common}, ended | common]


def send(offset, value, outcome="ok", process=0, key="k"):
    said = [["send", key, [offset, value]]]
    return call(process, "send", [["send", key, value]], said, outcome)


def poll(*records, outcome="ok", process=1, f="poll", **extra):
    return call(process, f, [["poll"]], [["poll", {"k": [*map(list, records)]}]], outcome, **extra)


def read(*records):
    return poll(*records, f="read", process=2)


def txn(process, value, offset, *records, outcome="ok"):
    said = [["send", "k", [offset, value]], ["poll", {"k": [*map(list, records)]}]]
    return call(process, "txn", [["send", "k", value], ["poll"]], said, outcome)


def at_once(one, other):
    return [one[0], other[0], one[1], other[1]]


A, B, C = (1, "a"), (4, "b"), (5, "c")
SENT = send(*A) + send(*B) + send(*C)
SEEN = SENT + poll(A, B, C, process=9)
SEEK = {"seek-to-beginning?": True}
MOVED = {"rebalance-log": [{"type": "revoked", "keys": ["k"]}]}
BOTH = [["send", "k", "a"], ["send", "k", "b"]]
BOTH_AT = [["send", "k", list(A)], ["send", "k", list(B)]]

VALID = {
    "gaps": SENT + poll(A) + poll() + poll(B, C) + read(A, B, C),
    "an unknown send that landed": send(None, "a", "info") + poll(A),
    "an unknown send whose offset was reused": send(1, "x", "info", 3) + send(*A) + poll(A),
    "an unknown send that landed late": send(None, "b", "info") + send(*A) + poll(A, B),
    "a send that never ended": send(*A)[:1] + poll(A),
    "a failed send's offset": send(*A) + send(2, "x", "fail") + send(*B) + poll(A, B),
    "a failed poll rewinds": SENT + poll(A) + poll(B, outcome="fail") + poll(B, C),
    "a key given up": SEEN + poll(A) + call(1, "assign", ["j"]) + poll(C),
    "a seek": SEEN + poll(B) + call(1, "assign", ["k"], **SEEK) + poll(A),
    "a crash": SEEN + poll(B) + call(1, "crash", None, outcome="info") + poll(A),
    "a rebalance": SEEN + poll(A) + poll(C, A, **MOVED) + poll(C),
    "a subscriber": SEEN + call(1, "subscribe", ["k"]) + poll(C) + poll(A),
    "a read during a send": send(*A) + at_once(send(*B), read(A)) + poll(A, B),
    "no invocations": [op for op in SEEN if op["type"] == "ok"],
}
INVALID = [
    ("lost-write", SENT + poll(B, C)),
    ("lost-write", SEEN + read(A, B)),
    ("lost-write", send(*A) + read()),
    ("lost-write", send(None, "a", "info") + poll(A) + read()),
    ("lost-write", call(0, "txn", BOTH, BOTH_AT, "info") + poll(B)),
    ("garbage-read", poll(A)),
    ("G1a", send(*A, "fail") + poll(A)),
    ("duplicate-elements", send(*A) + poll(A, (2, "a"))),
    ("inconsistent-offsets", send(*A) + poll(A) + send(1, "b") + poll((1, "b"), process=2)),
    ("poll-skip", SEEN + poll(A) + poll(C)),
    ("poll-skip", SEEN + poll(A) + call(1, "assign", ["j", "k"]) + poll(C)),
    ("poll-skip", SEEN + poll(A) + poll(B, outcome="fail") + poll(C)),
    ("poll-skip", SEEN + call(1, "assign", ["k"], **SEEK) + poll(B)),
    ("int-poll-skip", SEEN + call(1, "subscribe", ["k"]) + poll(A, C)),
    ("nonmonotonic-poll", SEEN + poll(A, B) + poll(B)),
    ("int-nonmonotonic-poll", SEEN + poll(B, A)),
    ("nonmonotonic-send", send(*B) + send(*A) + poll(A, B)),
    ("int-nonmonotonic-send", call(0, "txn", BOTH[::-1], BOTH_AT[::-1]) + poll(A, B)),
    ("precommitted-read", txn(0, "a", 1, A)),
    ("G1c", at_once(txn(0, "a", 1, B), txn(1, "b", 4, A))),
    ("G1c-realtime", poll(A) + send(*A)),
]
UNKNOWN = [
    ("no poll got as far as 2", SENT + poll(A)),
    ("no poll succeeded", SENT + poll()),
    ("must differ", send(*A) + send(2, "a") + poll(A)),
    ("not what operation 0 asked", call(0, "send", BOTH, BOTH_AT[:1]) + poll(A)),
    ("not [offset value]", send(*A) + poll(("1", "a"))),
    ("not a list of", send(*A) + call(1, "poll", [["poll"]], [["poll", [list(A)]]])),
    ("does not understand", SEEN + call(1, "truncate", "k")),
]


@pytest.mark.parametrize("name", VALID)
def test_what_a_log_may_do(name):
    verdict = check(VALID[name])
    assert verdict.valid is True and verdict.stats["model"] == "log", verdict
    assert bool(verdict.partial) == (name == "a subscriber")


@pytest.mark.parametrize(("anomaly", "history"), INVALID)
def test_each_anomaly_is_named_and_can_be_allowed(anomaly, history):
    assert check(history).anomaly_types == [anomaly]
    assert check(history, allow=anomaly).waived_types == [anomaly]


@pytest.mark.parametrize(("reason", "history"), UNKNOWN)
def test_what_leaves_no_verdict(reason, history):
    verdict = check(history)
    assert verdict.valid == "unknown" and reason in verdict.doubts[0]


def test_producers_are_held_to_real_time_only_on_request():
    history = send(*B) + send(*A, process=3) + poll(A, B)
    assert check(history).valid is True
    found = check(history, "log", options={"realtime": True})
    assert found.anomaly_types == ["nonmonotonic-send-realtime"]


JEPSEN = """
{:type :invoke, :f :assign, :value [7 8], :process 0}
{:type :ok, :f :assign, :value [7 8], :process 0}
{:type :invoke, :f :txn, :value [[:send 7 1] [:poll] [:send 7 2]], :process 0}
{:type :info, :f :kill, :value :all, :process :nemesis}
{:type :ok, :f :txn, :value [[:send 7 [0 1]] [:poll {}] [:send 7 [2 2]]], :process 0,
 :rebalance-log [{:type :assigned, :keys (8)}]}
{:type :invoke, :f :send, :value [[:send 7 3]], :process 1}
{:type :info, :f :send, :value [[:send 7 3]], :process 1, :error :timeout}
{:type :invoke, :f :crash, :value nil, :process 0}
{:type :info, :f :crash, :value nil, :process 0}
{:type :invoke, :f :debug-topic-partitions, :value (7), :process 2}
{:type :ok, :f :debug-topic-partitions, :value {:node "n1", :partitions {7 nil}}, :process 2}
{:type :invoke, :f :assign, :value (7), :seek-to-beginning? true, :process 2}
{:type :ok, :f :assign, :value (7), :seek-to-beginning? true, :process 2}
{:type :invoke, :f :poll, :value [[:poll]], :poll-ms 1000, :process 2}
{:type :ok, :f :poll, :value [[:poll {7 [[0 1] [2 2] [4 3]]}]], :poll-ms 1000, :process 2}
"""


@pytest.mark.parametrize("key", ["7", '"7"'], ids=["jepsen", "maelstrom"])
@pytest.mark.parametrize("form", ["edn", "json"])
def test_files_of_jepsen_and_maelstrom(cli, tmp_path, key, form):
    def verdict(text):
        source, converted = tmp_path / "source.edn", tmp_path / f"{len(text)}.{form}"
        source.write_text(text.replace("7", key))
        assert cli("convert", str(source), str(converted)).code == 0
        return json.loads(cli("check", str(converted), "--json").out)

    assert verdict(JEPSEN)["valid"] is True
    lost = verdict(JEPSEN.replace("[[0 1] [2 2] ", "[[2 2] "))
    assert lost["anomaly_types"] == ["lost-write", "poll-skip"]


@message
class Ask:
    key: str
    record: object = None


class Broker(NodeSystem):
    workloads = ("log",)
    node_count = 1
    syncs = True

    def promise(self, options):
        return Promise(faults=("kill",), recovery_time=5)

    async def main(self, node):
        journal = Journal(node.disk, "log")
        entries = list(journal.recover())

        async def answer(sender, ask):
            if ask.record is not None:
                entries.append([ask.key, ask.record])
                journal.append(entries[-1])
            found = [[at, record] for at, (key, record) in enumerate(entries) if key == ask.key]
            if self.syncs:
                await node.disk.sync()
            return found

        node.on(Ask, answer)

    def client(self, node):
        return BrokerClient(node)


class BrokerClient(Client):
    def __init__(self, node):
        self.node, self.consumed = node, {}

    async def invoke(self, f, value):
        [[_, key, *record]] = value
        [key] = [key] if f == "send" else key
        found = await self.node.request(self.node.nodes[0], Ask(key, *record), 0.5)
        if f == "send":
            return [["send", key, found[-1]]]
        if f == "poll":
            found, self.consumed[key] = found[self.consumed.get(key, 0) :], len(found)
        return [["poll", {key: found}]]


class Careless(Broker):
    syncs = False


@pytest.mark.parametrize("seed", range(3))
def test_the_workload_tells_a_broker_that_syncs_from_one_that_does_not(tmp_path, seed):
    how = {"seed": seed, "time_limit": 5, "store": tmp_path}
    good = splitbrain.run(Broker, **how)
    assert good.valid is True and good.checkers["log"].stats["polled"] > 20, good.summary()
    bad = splitbrain.run(Careless, **how)
    assert "lost-write" in bad.anomaly_types
    assert "The lost writes" in (bad.dir / "report.html").read_text()
