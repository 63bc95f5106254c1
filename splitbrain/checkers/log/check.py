"""Judges sends to and polls of append-only logs."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from splitbrain.checkers.durability import LostWrite, lost_writes
from splitbrain.checkers.log.calls import calls_of
from splitbrain.checkers.log.consumers import misreadings
from splitbrain.checkers.log.contents import Contents
from splitbrain.checkers.log.producers import premonitions, reorderings
from splitbrain.checkers.premise import UNINVOKED, checker
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, show
from splitbrain.history.history import History

_SUBSCRIBED = "a consumer that subscribes may be moved, so its polls were judged one call at a time"


@checker
def check_log(history: History, *, in_real_time: bool = False) -> Verdict:
    calls = calls_of(history)
    contents = Contents(calls)
    lost, unseen = contents.missing()
    found = chain(
        _losses(lost),
        contents.strangers(),
        contents.conflicts(),
        misreadings(calls, contents),
        reorderings(calls, contents, in_real_time=in_real_time),
        premonitions(contents),
    )
    doubts = []
    if not any(call.ok and any(call.polled.values()) for call in calls):
        doubts.append("no poll succeeded in returning a record")
    elif unseen:
        key, value, sender = unseen[0]
        doubts.append(
            f"no poll got as far as {len(unseen)} of the acknowledged records, which may be lost:"
            f" the first is {show(value)} of key {show(key)}, from operation {sender.op.index}"
        )
    stats = {
        "acknowledged": sum(len(each) for call in calls if call.ok for each in call.sent.values()),
        "polled": sum(len(log.pollers) for log in contents.logs.values()),
        "lost": len(lost),
        "unseen": len(unseen),
    }
    subscribes = any(call.op.f == "subscribe" and call.op.type != "fail" for call in calls)
    untimed = any(
        call.ok and call.start < 0 and (in_real_time or call.reads_whole) for call in calls
    )
    partial = (_SUBSCRIBED,) * subscribes + (UNINVOKED,) * untimed
    return Verdict(first_of_each(found), tuple(doubts), stats=stats, partial=partial)


def _losses(lost: list[LostWrite]) -> Iterator[Anomaly]:
    for anomaly in lost_writes(lost):
        first = lost[0]
        how = "read the whole log without it" if first.missing.f == "read" else "polled past it"
        summary = (
            f"{len(lost)} {'record is' if len(lost) == 1 else 'records are'} lost."
            f" T{first.acknowledged.index} sent {show(first.value)} to key {show(first.key)},"
            f" and T{first.missing.index} {how}."
        )
        yield replace(anomaly, summary=summary)
