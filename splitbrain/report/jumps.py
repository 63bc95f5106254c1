"""What happened while the odds of a failure jumped."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from splitbrain.checkers.verdict import show
from splitbrain.history.history import History
from splitbrain.report.anomalies import around
from splitbrain.report.facts import Facts
from splitbrain.store.odds import Jump, Odds

_NO_JUMP = "The branches fail from the very start, so no one moment is to blame."
_OUT_OF_TIME = "The budget ran out. With a larger one, the jumps would be narrower or surer."
_MOST_EVENTS, _MOST_LINES = 60, 12
# When a jump holds more than can be listed, the later of these give way.
_SORTS = ("fault", "note", "operation", "lost", "sync", "message")


class Event(NamedTuple):
    time: float
    sort: str
    text: str


def headline(jump: Jump) -> str:
    before, after = jump.before, jump.after
    return (
        f"Between {before.seconds:.3f} s and {after.seconds:.3f} s, the share of branches that fail"
        f" rose from {before.share:.0%} ({before.failed} of {before.branches}) to"
        f" {after.share:.0%} ({after.failed} of {after.branches})."
    )


def lay_out(
    jump: Jump, facts: Facts, notes: list[dict[str, Any]], trace: Sequence[Sequence[Any]]
) -> dict[str, Any]:
    start, end = jump.before.seconds, jump.after.seconds
    events = [Event(f.start, "fault", f.detail or f.label) for f in facts.faults]
    events += [Event(f.end, "fault", f"over: {f.detail or f.label}") for f in facts.faults]
    events += [_noted(note) for note in notes if start <= note["time"] / 1e9 <= end]
    events += [
        Event(ended, "operation", f"T{op.index}, part of the anomaly, ended as {op.type}")
        for op, _, ended in facts.kept
        if op.index in facts.wanted and op.from_client
    ]
    events += [_traced(event) for event in trace if start <= event[0] <= end]
    inside = [event for event in events if start <= event.time <= end]
    kept = sorted(inside, key=lambda event: _SORTS.index(event.sort))[:_MOST_EVENTS]
    return {
        "link": around(start, end).link(),
        "headline": headline(jump),
        "under_way": [f.detail or f.label for f in facts.faults if f.start < start and f.end > end],
        "events": sorted(kept),
        "counts": Counter(event.sort for event in inside),
        "left_out": len(inside) - len(kept),
    }


def sentences(odds: Odds, history: History, notes: list[dict[str, Any]]) -> list[str]:
    """For a terminal. Messages and syncs are left to the page."""
    facts, lines = Facts(history, set(), len(history) + 1), []
    for jump in odds.jumps():
        view = lay_out(jump, facts, notes, ())
        lines += [view["headline"], *(f"  under way: {fault}" for fault in view["under_way"])]
        lines += [f"  {event.time:.3f} s: {event.text}" for event in view["events"][:_MOST_LINES]]
    return lines + remarks(odds)


def remarks(odds: Odds) -> list[str]:
    return [_NO_JUMP] * (not odds.jumps()) + [_OUT_OF_TIME] * odds.out_of_time


def _noted(note: dict[str, Any]) -> Event:
    fields = ", ".join(f"{name} {show(value)}" for name, value in note["fields"].items())
    text = f"{note['node']} noted {note['kind']}" + f": {fields}" * bool(fields)
    return Event(note["time"] / 1e9, "note", text[:300])


def _traced(event: Sequence[Any]) -> Event:
    time, what, sender, to, name, _ = event
    if what == "sync":
        return Event(time, "sync", f"{sender} finished a sync")
    if what == "drop":
        return Event(time, "lost", f"{name} from {sender} to {to} was lost")
    return Event(time, "message", f"{sender} sent {name} to {to}")
