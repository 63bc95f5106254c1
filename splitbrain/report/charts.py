"""Geometry for the charts. Positions are percentages, so a chart fits any width."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitbrain.report.facts import OUTCOMES, Facts, Span
from splitbrain.report.html import seconds
from splitbrain.report.lanes import Lane
from splitbrain.store.odds import Odds

MOST_POINTS = 6000
_MOST_BARS = 300
_QUANTILES = (0.5, 0.95, 0.99)


@dataclass(frozen=True)
class Window:
    start: float
    end: float
    timed: bool = True

    def x(self, time: Any) -> Any:
        return (time - self.start) * 100 / (self.end - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        step = _round_step((self.end - self.start) / 4)
        numbers = range(math.ceil(self.start / step), math.floor(self.end / step) + 1)
        unit = " s" if self.timed else ""
        return [(round(self.x(n * step), 2), f"{n * step:,.10g}{unit}") for n in numbers]

    def bars(self, spans: Iterable[Span], most: int = _MOST_BARS) -> list[dict[str, Any]]:
        inside = [span for span in spans if span.end >= self.start and span.start <= self.end]
        if len(inside) > most:
            inside = sorted(inside, key=lambda span: span.start - span.end)[:most]
        edges = [(max(0, self.x(span.start)), min(100, self.x(span.end))) for span in inside]
        return [
            {"left": round(left, 4), "width": round(right - left, 4), "span": span}
            for span, (left, right) in zip(inside, edges, strict=True)
        ]

    def lanes(self, lanes: Mapping[str, Sequence[Span]]) -> dict[str, list[dict[str, Any]]]:
        return {name: bars for name, spans in lanes.items() if (bars := self.bars(spans))}

    def nodes(self, lanes: Mapping[str, Lane], most: int) -> dict[str, list[list[dict[str, Any]]]]:
        """At most so many bars in all, the longest of each row."""
        each = max(1, most // max(1, 2 * len(lanes)))
        return {name: [self.bars(row, each) for row in lane] for name, lane in lanes.items()}

    def link(self) -> str:
        return f"#t={self.start:.4f}-{self.end:.4f}"


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * each for each in (1, 2, 5, 10) if power * each >= least)


def odds_chart(odds: Odds, window: Window) -> dict[str, Any]:
    places = [(window.x(point.seconds), 100 - 100 * point.share) for point in odds.points]
    return {
        "points": {"odds": "".join(f"M{across:.3f} {down:.1f}h0" for across, down in places)},
        "lines": {"odds": " ".join(f"{across:.3f},{down:.1f}" for across, down in places)},
        "levels": [(100, "0%"), (50, "50%"), (0, "100%")],
    }


def latency_chart(facts: Facts, window: Window) -> dict[str, Any]:
    latency = np.maximum(facts.ends - facts.starts, 1e-5)
    low, high = math.floor(math.log10(latency.min())), math.ceil(math.log10(latency.max()) + 1e-9)

    def y(values: Any) -> Any:
        return (high - np.log10(values)) * 100 / (high - low)

    points, sampled = {}, False
    for code, outcome in enumerate(OUTCOMES):
        rows = np.flatnonzero(facts.outcomes == code)
        sampled |= len(rows) > MOST_POINTS
        rows = rows[:: -(-len(rows) // MOST_POINTS) or 1]
        mark = "m0 -1.5v3" if outcome == "info" else "h0"
        places = zip(window.x(facts.starts[rows]).tolist(), y(latency[rows]).tolist(), strict=True)
        points[outcome] = "".join(f"M{across:.3f} {down:.1f}{mark}" for across, down in places)
    ok = facts.outcomes == 0
    count = int(np.clip(ok.sum() // 25, 1, 60))
    bins = np.minimum((window.x(facts.starts[ok]) * count / 100).astype(int), count - 1)
    lines = dict.fromkeys(("median", "p99"), "")
    for number in np.unique(bins).tolist():
        heights = y(np.quantile(latency[ok][bins == number], (0.5, 0.99)))
        for name, height in zip(lines, heights, strict=True):
            lines[name] += f"{(number + 0.5) * 100 / count:.1f},{height:.1f} "
    levels = [(float(y(10.0**power)), seconds(10.0**power)) for power in range(low, high + 1)]
    return {"points": points, "lines": lines, "levels": levels, "sampled": sampled}


def throughput_chart(facts: Facts, window: Window) -> dict[str, Any]:
    count = int(np.clip(len(facts.ends) // 10, 12, 100))
    width = (window.end - window.start) / count
    rates = {
        outcome: np.histogram(
            facts.ends[facts.outcomes == code], count, (window.start, window.end)
        )[0]
        / width
        for code, outcome in enumerate(OUTCOMES)
    }
    step = _round_step(max(rate.max() for rate in rates.values()) / 3)
    top = step * math.ceil(max(rate.max() for rate in rates.values()) / step)
    lines = {
        outcome: " ".join(
            f"{(at + 0.5) * 100 / count:.1f},{100 - 100 * each / top:.1f}"
            for at, each in enumerate(rate)
        )
        for outcome, rate in rates.items()
    }
    levels = [
        (100 - 100 * n * step / top, f"{n * step:,.10g}/s") for n in range(round(top / step) + 1)
    ]
    return {"lines": lines, "levels": levels}


def latency_table(facts: Facts) -> list[dict[str, Any]]:
    rows = []
    for code, outcome in enumerate(OUTCOMES):
        if len(latency := (facts.ends - facts.starts)[facts.outcomes == code]):
            figures = [*np.quantile(latency, _QUANTILES).tolist(), float(latency.max())]
            rows.append({"outcome": outcome, "count": len(latency), "figures": figures})
    return rows


def availability(facts: Facts, faults: Sequence[Span]) -> list[dict[str, Any]]:
    """For each fault: how operations begun under it fared, and how soon after it one succeeded."""
    order = np.argsort(facts.starts, kind="stable")
    starts, ok = facts.starts[order], facts.outcomes[order] == 0
    kinds = [np.ones_like(ok)]
    if len(facts.functions) > 1:
        kinds += [facts.function_of[order] == code for code in range(len(facts.functions))]
    sums = [
        [np.concatenate(([0], np.cumsum(each))) for each in (ok & kind, kind)] for kind in kinds
    ]
    soonest = np.minimum.accumulate(np.where(ok, facts.ends[order], np.inf)[::-1])[::-1]
    rows = []
    for fault in faults:
        first, last = np.searchsorted(starts, (fault.start, fault.end)).tolist()
        recovered = soonest[last] - fault.end if last < len(starts) else math.inf
        shares = [[int(each[last] - each[first]) for each in pair] for pair in sums]
        recovery = float(recovered) if recovered < math.inf else None
        rows.append({"fault": fault, "shares": shares, "recovery": recovery})
    return rows
