"""One lane for each node: the role that it has, and what ails it, at each time."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from splitbrain.report.facts import Facts, Span

# The gravest first, since only one is drawn at a time. A user's own nemesis comes after "paused".
_AILMENTS = ("down", "paused", "other", "cut", "disk", "packets", "clock")
_OF_NEMESIS = {"kill": "down", "power": "down", "power-cut": "down", "pause": "paused"}
_OF_NEMESIS |= {"partition": "cut", "disk": "disk", "clock": "clock"}
_OF_NEMESIS |= {"packet": "packets", "client-packet": "packets"}
_MOST_IN_A_TITLE = 6
# A real node's last note may reach the controller just after the news of its death.
_LAST_WORDS = 0.05


class Lane(NamedTuple):
    roles: list[Span]
    ailments: list[Span]


def ailment_of(fault: Span) -> str:
    if fault.label == "disk" and fault.kind in ("flip", "lose"):
        return "down"
    return _OF_NEMESIS.get(fault.label, "other")


def role_spans(notes: list[dict[str, Any]], facts: Facts) -> dict[str, list[Span]]:
    """For each node and group, when it was primary or backup. A death ends a role."""
    lanes: dict[str, list[Span]] = {}
    for note in notes:
        if note["kind"] == "role":
            fields, now = note["fields"], note["time"] / 1e9
            group = str(fields.get("group", ""))
            spans = lanes.setdefault(f"{note['node']} {group}".strip(), [])
            if spans:
                spans[-1].end = now
            role = str(fields.get("role"))
            detail = role + f" of {group}" * bool(group)
            detail += f" in view {fields['view']}" if "view" in fields else ""
            spans.append(Span(now, facts.duration, role, detail, [note["node"]], group))
    kills = [fault for fault in facts.faults if ailment_of(fault) == "down"]
    for span in (span for spans in lanes.values() for span in spans):
        deaths = (k.start for k in kills if k.start >= span.start and span.nodes[0] in k.nodes)
        span.end = min(span.end, next(deaths, span.end))
    return lanes


def node_lanes(
    nodes: Sequence[str], facts: Facts, roles: dict[str, list[Span]], notes: list[dict[str, Any]]
) -> dict[str, Lane]:
    """A fault that names no node, as Jepsen's do not, goes in a lane of its nemesis."""
    lanes = {node: Lane([], []) for node in nodes}
    heard: dict[str, list[float]] = {}
    for note in notes:
        heard.setdefault(note["node"], []).append(note["time"] / 1e9)
    for span in (span for spans in roles.values() for span in spans):
        lanes.setdefault(span.nodes[0], Lane([], [])).roles.append(span)
    for fault in facts.faults:
        for name in fault.nodes or [fault.label]:
            # Nodes that go down together may come back apart, and a note is a sign of life.
            times = heard.get(name, []) if ailment_of(fault) == "down" else []
            at = bisect_right(times, fault.start + _LAST_WORDS)
            own = replace(fault, end=min([fault.end, *times[at : at + 1]]))
            lanes.setdefault(name, Lane([], [])).ailments.append(own)
    return {
        name: Lane(_joined(_flat(lane.roles, _as_role)), list(_flat(lane.ailments, _as_ailment)))
        for name, lane in lanes.items()
        if roles or facts.faults
    }


def keys(lanes: dict[str, Lane]) -> list[tuple[str, str]]:
    """The legend: each kind of bar that appears, and its name."""
    seen = {span.kind for lane in lanes.values() for row in lane for span in row}
    names = {"backup": "other role", "other": "other fault", "cut": "cut off"}
    return [(k, names.get(k, k)) for k in ("primary", "backup", *_AILMENTS) if k in seen]


def troubled(faults: Sequence[Span]) -> list[Span]:
    """The stretches with any fault. They do not overlap, so their shade never deepens."""
    stretches: list[Span] = []
    for fault in sorted(faults, key=lambda each: each.start):
        if stretches and fault.start <= stretches[-1].end:
            stretches[-1].end = max(stretches[-1].end, fault.end)
        else:
            stretches.append(Span(fault.start, fault.end, "fault"))
    return stretches


def _flat(spans: list[Span], merge: Callable[[list[Span]], Span]) -> Iterator[Span]:
    """Spans that do not overlap, each made of all that hold during it."""
    waiting = sorted(spans, key=lambda span: -span.start)
    edges = sorted({edge for span in spans for edge in (span.start, span.end)})
    active: list[Span] = []
    for start, end in zip(edges, [*edges[1:], *edges[-1:]], strict=True):
        active = [span for span in active if span.end > start]
        while waiting and waiting[-1].start <= start:
            active.append(waiting.pop())
        if lasting := [span for span in active if span.end > start]:
            yield replace(merge(lasting), start=start, end=end)
        elif active:
            yield replace(merge(active), start=start, end=start)


def _joined(spans: Iterator[Span]) -> list[Span]:
    joined: list[Span] = []
    for span in spans:
        if joined and (joined[-1].end, joined[-1].detail) == (span.start, span.detail):
            joined[-1].end = span.end
        else:
            joined.append(span)
    return joined


def _as_role(spans: list[Span]) -> Span:
    led = [span for span in spans if span.label == "primary"]
    label = " ".join(sorted(span.kind or "primary" for span in led)) or spans[-1].label
    return Span(0, 0, label, _title(led) or label, kind="primary" if led else "backup")


def _as_ailment(spans: list[Span]) -> Span:
    spans = sorted(spans, key=lambda span: _AILMENTS.index(ailment_of(span)))
    kind = ailment_of(spans[0])
    label = (spans[0].label if kind == "other" else kind) + f" +{len(spans) - 1}" * (len(spans) > 1)
    return Span(0, 0, label, _title(spans), kind=kind)


def _title(spans: list[Span]) -> str:
    return "\n".join(span.detail or span.label for span in spans[:_MOST_IN_A_TITLE])
