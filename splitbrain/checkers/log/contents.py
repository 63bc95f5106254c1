"""What each log must hold, given all sends and polls, and where those disagree."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import Any

from splitbrain.checkers.durability import LostWrite
from splitbrain.checkers.log.calls import Call, Record
from splitbrain.checkers.premise import BrokenPremise
from splitbrain.checkers.verdict import Anomaly, show


def finding(kind: str, summary: str, key: Any, values: list[Any], *calls: Call) -> Anomaly:
    ops = {call.op.index: call.op for call in calls}
    return Anomaly(kind, summary, tuple(ops.values()), details={"key": key, "values": values})


class Log:
    """One key's records. A poll counts whatever became of its call, as it does in Kafka."""

    def __init__(self) -> None:
        self.sender: dict[Any, Call] = {}
        self.pollers: dict[Any, list[Call]] = defaultdict(list)
        # Each has the first call that says so.
        self.values_at: dict[int, dict[Any, Call]] = defaultdict(dict)
        self.offsets_of: dict[Any, dict[int, Call]] = defaultdict(dict)
        self.offsets: list[int] = []
        self.furthest: tuple[int, Call] | None = None
        self.whole_reads: list[Call] = []

    def place(self, record: Record, call: Call) -> None:
        if record.offset is not None:
            self.values_at[record.offset].setdefault(record.value, call)
            self.offsets_of[record.value].setdefault(record.offset, call)

    def offset(self, record: Record) -> int | None:
        """Its own, or else the only one that any other call gives it."""
        if record.offset is not None:
            return record.offset
        offsets = self.offsets_of.get(record.value, {})
        return next(iter(offsets)) if len(offsets) == 1 else None


class Contents:
    def __init__(self, calls: list[Call]) -> None:
        self.logs: dict[Any, Log] = defaultdict(Log)
        # For each call whose sends took effect, the first call to end that proves it.
        self.proof: dict[Call, Call] = {call: call for call in calls if call.ok and call.sent}
        for call in calls:
            self._add_sends(call)
        for call in calls:
            self._add_polls(call)
        for call in self.proof:
            for key, records in call.sent.items():
                for record in records:
                    self.logs[key].place(record, call)
        for log in self.logs.values():
            log.offsets = sorted(log.values_at)

    def _add_sends(self, call: Call) -> None:
        for key, records in call.sent.items():
            senders = self.logs[key].sender
            for _, value in records:
                if value in senders:
                    raise BrokenPremise(
                        f"operations {senders[value].op.index} and {call.op.index} both send"
                        f" {show(value)} to key {show(key)}, but a key's records must differ"
                    )
                senders[value] = call

    def _add_polls(self, call: Call) -> None:
        for key, records in call.polled.items():
            log = self.logs[key]
            if call.reads_whole:
                log.whole_reads.append(call)
            for record in records:
                log.place(record, call)
                log.pollers[record.value].append(call)
                at, sender = record.offset, log.sender.get(record.value)
                if at is not None and (log.furthest is None or at >= log.furthest[0]):
                    log.furthest = at, call
                if sender is None or sender is call or sender.op.type == "fail":
                    continue
                if sender not in self.proof or call.op.index < self.proof[sender].op.index:
                    self.proof[sender] = call

    def strangers(self) -> Iterator[Anomaly]:
        for key, log in self.logs.items():
            for value, pollers in log.pollers.items():
                sender = log.sender.get(value)
                if sender is None:
                    kind, why, calls = "garbage-read", "nobody sent it there", [pollers[0]]
                elif sender.op.type == "fail" and set(pollers) != {sender}:
                    poller = next(each for each in pollers if each is not sender)
                    kind, why, calls = "G1a", "its send failed", [sender, poller]
                elif sender in pollers:
                    kind, why, calls = "precommitted-read", "it was still sending it", [sender]
                else:
                    continue
                summary = f"T{calls[-1].op.index} polled {show(value)} from key {show(key)}"
                yield finding(kind, f"{summary}, but {why}.", key, [value], *calls)

    def conflicts(self) -> Iterator[Anomaly]:
        for key, log in self.logs.items():
            for offset in log.offsets:
                if len(values := log.values_at[offset]) > 1:
                    (one, first), (other, second), *_ = values.items()
                    summary = (
                        f"Offset {offset} of key {show(key)} holds {show(one)} for"
                        f" T{first.op.index}, and {show(other)} for T{second.op.index}."
                    )
                    yield finding("inconsistent-offsets", summary, key, [*values], first, second)
            for value, offsets in log.offsets_of.items():
                if len(offsets) > 1:
                    (one, first), (other, second), *_ = offsets.items()
                    summary = (
                        f"Key {show(key)} has {show(value)} at offset {one} for"
                        f" T{first.op.index}, and at offset {other} for T{second.op.index}."
                    )
                    yield finding("duplicate-elements", summary, key, [value], first, second)

    def missing(self) -> tuple[list[LostWrite], list[tuple[Any, Any, Call]]]:
        """Records that are lost, and acknowledged ones that no poll reached."""
        lost, unseen = [], []
        for key, log in self.logs.items():
            reads = [(each, {x.value for x in each.polled[key]}) for each in log.whole_reads[::-1]]
            for value, sender in log.sender.items():
                if (proof := self.proof.get(sender)) is None:
                    continue
                due = (read for read, had in reads if value not in had and _after(proof, read))
                lacking, pollers = next(due, None), log.pollers.get(value)
                if lacking is None and not pollers and log.furthest is not None:
                    offset = max(log.offsets_of.get(value, ()), default=inf)
                    lacking = log.furthest[1] if offset <= log.furthest[0] else None
                if lacking is not None:
                    seen = pollers[-1].op if pollers else None
                    lost.append(LostWrite(key, value, sender.op, seen, lacking.op))
                elif not pollers and sender.ok:
                    unseen.append((key, value, sender))
        return sorted(lost, key=lambda each: each.acknowledged.index), unseen


def _after(proof: Call, read: Call) -> bool:
    return proof is read or proof.op.index < read.start
