"""The figures of `lazy` and `isis` in docs/results.md.

causal_and_broadcast.py messages|bounds|checkers [--system lazy|isis] [--count N]
"""

import argparse
import json
import math
from collections import Counter
from typing import Any
from unittest.mock import patch

from measure import in_process

import splitbrain
from splitbrain import Fault, Op
from splitbrain.checkers.broadcast import check_broadcast
from splitbrain.checkers.causal import check_causal
from splitbrain.cluster.sim.node import SimNode
from splitbrain.history.reading import parse_history
from splitbrain.protocols.lazy.messages import Gossip
from splitbrain.protocols.lazy.records import Update

N, M = 5, 3
# An operation and its stability: the terms of figure 4-1 and section 4.2 outside and over K.
FIGURE_4_1 = {
    ("read-mail", 1): (2, 0),
    ("send-mail", 1): (2, N - 1),
    ("send-mail", 2): (4, N - 2),
    ("add-user", 1): (2 * M, N - 1),
    ("delete-at-once", 1): (2 * N + 2 * (M - 1), N - 1),
}


def messages(system: str, count: int | None) -> None:
    for (kind, stability), (fixed, gossiped) in FIGURE_4_1.items() if system == "lazy" else ():
        mix = dict.fromkeys(("letters", *(each for each, _ in FIGURE_4_1)), 0) | {kind: 1}
        options = {"stability": stability, "duplicates": 0, "gossip": 0.1, **mix}
        rate = 5 if kind == "delete-at-once" else 200
        sent = _sent_during_load(rate, options)
        ops, per_message = sent["ops"], sent["updates"] / (sent["gossip"] or 1)
        print(
            f"{kind}, stability {stability}: {sent['other'] / ops:.2f} messages (paper {fixed}) and"
            f" {sent['updates'] / ops:.2f}/K in gossip (paper {gossiped}/K), K = {per_message:.1f}"
        )


def _sent_during_load(rate: float, options: dict[str, float]) -> Counter[str]:
    sent, transmit, (start, end) = Counter[str](), SimNode._transmit, (3, 23)

    def counting(node: SimNode, to: str, message: object, ticket: int) -> None:
        if start <= node.world.scheduler.now < end and type(message) is not Gossip:
            sent["other"] += 1
        elif start <= node.world.scheduler.now < end:
            updates = sum(type(record.body) is Update for record in message.records)
            sent.update(updates=updates, gossip=bool(updates))
        transmit(node, to, message, ticket)

    with patch.object(SimNode, "_transmit", counting):
        result = splitbrain.run(
            "lazy", seed=1, nemesis="none", time_limit=end + 1, rate=rate, options=options
        )
    assert result, result.verdict
    sent["ops"] = sum(op.type == "ok" and start <= op.time / 1e9 < end for op in result.history)
    return sent


def bounds(system: str, count: int | None) -> None:
    for nemesis in ("none", "all"):
        for seconds in (20, 200):
            result = splitbrain.run(system, seed=2, nemesis=nemesis, time_limit=seconds)
            sizes = [note["fields"] for note in result.notes if note["kind"] == "sizes"]
            peaks = {name: max(size[name] for size in sizes) for name in sizes[0]}
            print(
                system, nemesis, f"{seconds} s:", result.valid, result.ops["ok"], "ok, peak", peaks
            )


def _renamed(op: Op, copy: int) -> dict[str, Any]:
    """The same line about other mailboxes, letters, groups, messages and group members."""

    def name(old: Any) -> Any:
        return old + copy * 1_000_000 if isinstance(old, int) else old and f"{copy}:{old}"

    def reads(steps: list[Any]) -> list[Any]:
        return [[f, name(key), seen] for f, key, seen in steps]

    value = op.value
    if not op.from_client:
        names = ("group", "message", "process", "answers")
        value = {field: name(part) if field in names else part for field, part in value.items()}
        value |= {"members": list(map(name, value["members"]))} if "members" in value else {}
    elif op.f in ("tell", "hear"):
        value = name(value)
    elif op.f in ("read-mail", "read-replica"):
        value = reads(value) if op.f == "read-mail" else [value[0], reads(value[1])]
    else:
        value = [name(value[0]), name(value[1]) if isinstance(value[1], str) else value[1]]
    return op.as_record() | {"value": value}


def long_history(system: str, count: int) -> list[bytes]:
    """Renamed copies of a run with a kill and a partition, one after another."""
    plan = [Fault("kill", 3, 1, "one", ("n1",)), Fault("partition", 9, 1, "one", ("n3",))]
    result = splitbrain.run(system, seed=1, plan=plan, time_limit=15, rate=150)
    run = [op for op in result.history if op.process != "nemesis"]
    copies = math.ceil(count / sum(result.ops.values()))
    records = (_renamed(op, copy) for copy in range(copies) for op in run)
    return [json.dumps(each | {"index": at}).encode() for at, each in enumerate(records)]


def checkers(system: str, count: int | None) -> None:
    """The yardstick is json.loads on the history's lines."""
    check = {"lazy": check_causal, "isis": check_broadcast}[system]
    lines = long_history(system, count or 100_000)
    text, verdicts = b"\n".join(lines) + b"\n", []
    ops = text.count(b'"invoke"')

    def parse() -> None:
        for line in lines:
            json.loads(line)

    unit = in_process(parse, repeat=2)
    took = in_process(lambda: verdicts.append(check(parse_history(text, "history.jsonl"))), 2)
    print(
        f"{system}: valid {verdicts[0].valid}, {ops:,} operations in {len(lines):,} lines, read and"
        f" checked in {took:.2f} s, which is {took / unit:.1f} times json.loads ({unit:.2f} s)"
    )


def main() -> None:
    parts = {part.__name__: part for part in (messages, bounds, checkers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--system", choices=("lazy", "isis"))
    parser.add_argument("--count", type=int, help="how many operations")
    arguments = parser.parse_args()
    for system in [arguments.system] if arguments.system else ["lazy", "isis"]:
        parts[arguments.part](system, arguments.count)


if __name__ == "__main__":
    main()
