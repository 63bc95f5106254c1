"""Lays out one anomaly: its operations with the telling values marked, its cycle, its timeline."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

from splitbrain.checkers.anomaly_names import meaning
from splitbrain.checkers.premise import hashable
from splitbrain.checkers.verdict import Anomaly, Step, show
from splitbrain.history.op import Op
from splitbrain.report.charts import Window
from splitbrain.report.diagrams import linearization
from splitbrain.report.facts import Facts, Span
from splitbrain.report.lanes import Lane

_LONGEST_LIST, _MOST_CASES, _MOST_BARS = 8, 24, 200
# A cycle of more steps than this is drawn with some of them folded.
_SHORT_CYCLE, _IDLE_ROWS = 4, 3
# Seconds around an anomaly's moment that its link shows.
_LEAD_IN = 0.5
_RADIUS, _NODE = 95, 27

# A piece of text, and whether it is marked.
Token = tuple[str, bool]


def lay_out(anomaly: Anomaly, facts: Facts, lanes: Mapping[str, Lane]) -> dict[str, Any]:
    marked: dict[Any, set[Any]] = {}
    listed = anomaly.details.get("cases", ())[:_MOST_CASES]
    cases = [(case["if"], [Step(**step) for step in case["steps"]]) for case in listed]
    for step in (*anomaly.steps, *(step for _, steps in cases for step in steps)):
        marked.setdefault(hashable(step.key), set()).update(hashable(step.values))
    if "values" in anomaly.details:
        key = hashable(anomaly.details.get("key"))
        marked.setdefault(key, set()).update(hashable(anomaly.details["values"]))
    for lost in anomaly.details.get("lost", ())[:2]:
        marked.setdefault(hashable(lost["key"]), set()).add(hashable(lost["value"]))
    window, cycle = window_of(anomaly, facts), _cycle(anomaly.steps) if anomaly.steps else None
    drawn = {index for index, _, _ in cycle["drawing"]["nodes"]} if cycle else set()
    folded = {end for step in anomaly.steps for end in (step.before, step.after)} - drawn
    cards = [(op, _rows(op, marked)) for op in anomaly.ops if op.f != anomaly.type]
    spans = {
        f"T{op.index}": [Span(*facts.times[op.index], op.type, op.type, kind=op.type)]
        for op in anomaly.ops
        if op.index in facts.times and op.index not in folded
    }
    moment = moment_of(anomaly, facts)
    return {
        "anomaly": anomaly,
        "meaning": meaning(anomaly),
        "cards": [card for card in cards if card[0].index not in folded],
        "folded_cards": [card for card in cards if card[0].index in folded],
        "cycle": cycle,
        "cases": [(condition, _cycle(steps)) for condition, steps in cases],
        "linearization": "timeline" in anomaly.details
        and linearization(anomaly.details["timeline"]),
        "window": window,
        "operations": window and window.lanes(spans),
        "nodes": window and window.nodes(lanes, _MOST_BARS),
        "link": moment and around(*moment).link(),
    }


def moment_of(anomaly: Anomaly, facts: Facts) -> tuple[float, float] | None:
    """A lost write's is its acknowledgement, and not the read at the end that missed it."""
    ops = anomaly.ops[:1] if "lost" in anomaly.details else anomaly.ops
    if "traceback" in anomaly.details:
        ops = tuple(op for op, _, _ in facts.kept if op.value == anomaly.details["traceback"])[:1]
    times = [time for op in ops for time in facts.times.get(op.index, ())]
    return (min(times), max(times)) if times and facts.timed else None


def around(start: float, end: float) -> Window:
    return Window(max(0.0, start - _LEAD_IN), end + _LEAD_IN)


def window_of(anomaly: Anomaly, facts: Facts) -> Window | None:
    times = [time for op in anomaly.ops for time in facts.times.get(op.index, ())]
    if not times:
        return None
    margin = (max(times) - min(times)) * 0.15 or _LEAD_IN
    return Window(max(0.0, min(times) - margin), max(times) + margin, facts.timed)


def _rows(op: Op, marked: Mapping[Any, set[Any]]) -> list[list[Token]]:
    """A long transaction shows only its steps on the keys that matter. The history has all."""
    if not (isinstance(op.value, list) and op.value and all(map(_is_step, op.value))):
        name = f"{op.f} " if op.key is None else f"{op.f} {show(op.key)} "
        return [[(name, False), *_tokens(op.value, set().union(*marked.values()))]]
    steps = [step for step in op.value if hashable(step[1]) in marked]
    if not steps or len(op.value) - len(steps) <= _IDLE_ROWS:
        steps = op.value
    rows = [
        [
            (f"{f} ", False),
            (show(key), hashable(key) in marked),
            (" ", False),
            *_tokens(value, marked.get(hashable(key), set())),
        ]
        for f, key, value in steps
    ]
    others = len(op.value) - len(steps)
    return rows + [[(f"and {others} steps on other keys", False)]] * bool(others)


def _is_step(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 3 and isinstance(step[0], str)


def _tokens(value: Any, marked: set[Any]) -> list[Token]:
    if not isinstance(value, list):
        return [(show(value), hashable(value) in marked)]
    tokens: list[Token] = []
    for at, element in enumerate(value):
        telling = hashable(element) in marked
        if telling or len(value) <= _LONGEST_LIST or not 1 < at < len(value) - 3:
            tokens += [(", ", False), (show(element), telling)]
        elif tokens[-1][0] != "...":
            tokens += [(", ", False), ("...", False)]
    return [("[", False), *tokens[1:], ("]", False)]


def _cycle(steps: Sequence[Step]) -> dict[str, Any]:
    """Each run of steps that follow the order of the history is drawn as one arrow."""
    parts: list[list[Step]] = [[step] for step in steps]
    if len(steps) > _SHORT_CYCLE and all(a.after == b.before for a, b in pairwise(steps)):
        # What makes a cycle absurd is a read that missed a write, or a step back in time.
        telling = [step for step in steps if step.kind == "rw" and step.before > step.after]
        telling = telling or [step for step in steps if step.before > step.after] or [steps[0]]
        telling = sorted(telling, key=lambda step: step.after - step.before)[:2]
        if steps[-1].after == steps[0].before:
            first = steps.index(telling[0])
            steps = [*steps[first:], *steps[:first]]
        parts = []
        for matters, group in groupby(steps, lambda step: step in telling):
            run = list(group)
            parts += [[step] for step in run] if matters else [run]
    arrows = [
        Step(part[0].before, part[-1].after, f"{len(part)} steps", "") if part[1:] else part[0]
        for part in parts
    ]
    return {"drawing": _drawing(arrows), "parts": parts}


def _drawing(steps: Sequence[Step]) -> dict[str, Any]:
    """Operations on a circle, with an arc bent outwards for each step."""
    members = list(dict.fromkeys(end for step in steps for end in (step.before, step.after)))
    radius = max(_RADIUS, len(members) * 16)
    angles = {index: math.pi + 2 * math.pi * at / len(members) for at, index in enumerate(members)}
    places = {index: radius * complex(math.cos(a), math.sin(a)) for index, a in angles.items()}
    arrows, extent = [], list(places.values())
    for step in steps:
        start, end = places[step.before], places[step.after]
        bend = (start + end) / 2 - 1j * (end - start) * 0.25
        if start == end:
            continue
        start += (bend - start) / abs(bend - start) * _NODE
        end += (bend - end) / abs(bend - end) * (_NODE + 3)
        label = (start + end) / 4 + bend / 2
        path = "M{}Q{} {}".format(*(f"{p.real:.0f} {p.imag:.0f}" for p in (start, bend, end)))
        arrows.append({"path": path, "x": round(label.real), "y": round(label.imag), "step": step})
        extent.append(label)
    left, top = min(p.real for p in extent) - 45, min(p.imag for p in extent) - 35
    width, height = max(p.real for p in extent) + 45 - left, max(p.imag for p in extent) + 35 - top
    nodes = [(index, round(place.real), round(place.imag)) for index, place in places.items()]
    box = [round(each) for each in (left, top, width, height)]
    return {"box": box, "nodes": nodes, "arrows": arrows, "radius": _NODE}
