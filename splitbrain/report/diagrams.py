"""The two wide drawings: messages between nodes, and the timeline of a failed linearization."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from splitbrain.report.charts import Window
from splitbrain.report.facts import Facts, Span

_MOST_EVENTS = 2500
_LANE, _LEFT = 44, 20
# Pixels for a second of silence, and the least between two events. Busy stretches get more room.
_PIXELS_PER_SECOND, _PIXELS_PER_EVENT = 300, 3.5
_LETTER, _ROW = 7.3, 46


def message_diagram(
    trace: Sequence[Sequence[Any]],
    facts: Facts,
    roles: Mapping[str, Sequence[Span]],
    focus: Sequence[float],
) -> dict[str, Any]:
    """A line a node. If there are too many events, those nearest the `focus` times are kept."""
    events = list(trace)
    if len(events) > _MOST_EVENTS:
        events.sort(key=lambda event: min((abs(event[0] - at) for at in focus), default=-event[0]))
        events = sorted(events[:_MOST_EVENTS], key=lambda event: event[0])
    window = Window(events[0][0], max(max(event[0], event[5]) for event in events) + 1e-3)
    marks = [
        (span.start, span.nodes[0], f"{lane.partition(' ')[2]} {span.label}".strip())
        for lane, spans in roles.items()
        for span in spans
        if span.label == "primary" and window.start <= span.start <= window.end
    ]
    faults = [bar["span"] for bar in window.bars(facts.faults)]
    times = {event[at] for event in events for at in (0, 5) if event[at] >= event[0]} | {
        mark[0] for mark in marks
    }
    times |= {
        min(window.end, max(window.start, at)) for span in faults for at in (span.start, span.end)
    }
    xs, x, last = {}, float(_LEFT), window.start
    for time in sorted(times):
        x += min(120, max(_PIXELS_PER_EVENT, (time - last) * _PIXELS_PER_SECOND))
        xs[time], last = round(x), time

    def lane_of(name: str) -> str:
        return "clients" if name[0] == "c" and name[1:].isdecimal() else name

    names = sorted({lane_of(name) for event in events for name in event[2:4]})
    ys = {name: 50 + _LANE * at for at, name in enumerate(names)}
    kinds = Counter(event[4] for event in events if event[1] != "sync")
    order = {kind: at for at, (kind, _) in enumerate(kinds.most_common())}
    lines = []
    for time, what, sender, to, kind, arrival in (event for event in events if event[1] != "sync"):
        ends = xs[time], ys[lane_of(sender)], xs.get(arrival, 0), ys[lane_of(to)]
        title = f"{time:.4f} s: {kind} from {sender} to {to}" + " was lost" * (what == "drop")
        lines.append((order[kind], what, *ends, title))
    ticks, free = [], 0
    for time, at in xs.items():
        if at >= free:
            ticks.append((at, f"{time:.3f}"))
            free = at + 140
    return {
        "width": round(x) + 140,
        "height": 40 + _LANE * len(names),
        "lanes": ys,
        "kinds": kinds.most_common(),
        "lines": lines,
        "syncs": [(xs[event[0]], ys[event[2]]) for event in events if event[1] == "sync"],
        "marks": [(xs[time], ys[node], label) for time, node, label in marks if node in ys],
        "faults": [
            (xs[max(window.start, span.start)], xs[min(window.end, span.end)], ys[node], span)
            for span in faults
            for node in span.nodes
            if node in ys
        ],
        "ticks": ticks,
        "start_at": max(
            (at for time, at in xs.items() if time <= min(focus, default=0)), default=0
        ),
        "sampled": len(trace) > _MOST_EVENTS,
    }


def linearization(calls: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """A row a process. Time is the order of events, stretched until each label fits its bar."""
    last = max(call["end"] or call["start"] for call in calls) + 1
    spans = [
        (call["start"], call["end"] or last, f"T{call['index']} {call['label']}"[:48])
        for call in calls
    ]
    moments = {at for span in spans for at in span[:2]} | {
        c["at"] for c in calls if c["at"] is not None
    }
    xs: dict[float, float] = {}
    x = 0.0
    for moment in sorted(moments):
        fits = (
            xs[start] + 14 + _LETTER * (len(text) + 2)
            for start, end, text in spans
            if end == moment
        )
        x = xs[moment] = max([x + 16, *fits])
    rows = {
        process: 26 + _ROW * at
        for at, process in enumerate(dict.fromkeys(c["process"] for c in calls))
    }
    bars = [
        {
            "x": xs[start],
            "width": xs[end] - xs[start],
            "y": rows[call["process"]],
            "text": text,
            "call": call,
        }
        for call, (start, end, text) in zip(calls, spans, strict=True)
    ]
    placed = sorted((call for call in calls if call["at"] is not None), key=lambda call: call["at"])
    points = [(xs[call["at"]], rows[call["process"]], call["state"]) for call in placed]
    return {
        "width": round(x) + 20,
        "height": _ROW * len(rows) + 8,
        "rows": rows,
        "bars": bars,
        "points": points,
    }
