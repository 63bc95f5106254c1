"""Lays out one anomaly: its operations with the telling values marked, its cycle, its timeline."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from splitbrain.checkers.anomaly_names import meaning
from splitbrain.checkers.premise import hashable
from splitbrain.checkers.verdict import Anomaly, Step, show
from splitbrain.history.op import Op
from splitbrain.report.charts import Window, fault_lanes
from splitbrain.report.diagrams import linearization
from splitbrain.report.facts import Facts, Span

_LONGEST_LIST, _MOST_CASES = 40, 24
_RADIUS, _NODE = 95, 27

# A piece of text, and whether it is marked.
Token = tuple[str, bool]


def lay_out(anomaly: Anomaly, facts: Facts, roles: Mapping[str, Sequence[Span]]) -> dict[str, Any]:
    marked: dict[Any, set[Any]] = {}
    listed = anomaly.details.get("cases", ())[:_MOST_CASES]
    cases = [(case["if"], [Step(**step) for step in case["steps"]]) for case in listed]
    for step in (*anomaly.steps, *(step for _, steps in cases for step in steps)):
        marked.setdefault(hashable(step.key), set()).update(hashable(step.values))
    if "values" in anomaly.details:
        key = hashable(anomaly.details.get("key"))
        marked.setdefault(key, set()).update(hashable(anomaly.details["values"]))
    window = window_of(anomaly, facts)
    spans = {
        f"T{op.index}": [Span(*facts.times[op.index], op.type)]
        for op in anomaly.ops
        if op.index in facts.times
    }
    return {
        "anomaly": anomaly,
        "meaning": meaning(anomaly),
        "cards": [(op, list(_rows(op, marked))) for op in anomaly.ops],
        "drawing": _drawing(anomaly.steps) if anomaly.steps else None,
        "cases": [(condition, steps, _drawing(steps)) for condition, steps in cases],
        "linearization": "timeline" in anomaly.details
        and linearization(anomaly.details["timeline"]),
        "window": window,
        "lanes": window and [window.lanes(each) for each in (spans, fault_lanes(facts), roles)],
    }


def window_of(anomaly: Anomaly, facts: Facts) -> Window | None:
    times = [time for op in anomaly.ops for time in facts.times.get(op.index, ())]
    if not times:
        return None
    margin = (max(times) - min(times)) * 0.15 or 0.001
    return Window(max(0.0, min(times) - margin), max(times) + margin, facts.timed)


def _rows(op: Op, marked: Mapping[Any, set[Any]]) -> Iterator[list[Token]]:
    if isinstance(op.value, list) and op.value and all(map(_is_step, op.value)):
        for f, key, value in op.value:
            telling = hashable(key) in marked
            yield [
                (f"{f} ", False),
                (show(key), telling),
                (" ", False),
                *_tokens(value, marked.get(hashable(key), set())),
            ]
    else:
        name = f"{op.f} " if op.key is None else f"{op.f} {show(op.key)} "
        yield [(name, False), *_tokens(op.value, set().union(*marked.values()))]


def _is_step(step: Any) -> bool:
    return isinstance(step, list) and len(step) == 3 and isinstance(step[0], str)


def _tokens(value: Any, marked: set[Any]) -> list[Token]:
    if not isinstance(value, list):
        return [(show(value), hashable(value) in marked)]
    tokens: list[Token] = []
    for at, element in enumerate(value):
        telling = hashable(element) in marked
        if telling or min(at, len(value) - 1 - at) < _LONGEST_LIST // 2:
            tokens += [(", ", False), (show(element), telling)]
        elif tokens[-1][0] != "...":
            tokens += [(", ", False), ("...", False)]
    return [("[", False), *tokens[1:], ("]", False)]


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
