"""The page for one history: a run of ours, or anybody's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from splitbrain.checkers.premise import no_collections
from splitbrain.checkers.transactions.models import weakest
from splitbrain.checkers.verdict import Verdict, merge, show
from splitbrain.history.history import History
from splitbrain.history.op import Op
from splitbrain.report import anomalies, charts
from splitbrain.report.diagrams import message_diagram
from splitbrain.report.facts import Facts, role_spans
from splitbrain.report.html import render

# These keep a page under 3 MB, whatever the length of the run.
_MOST_LINES, _LONGEST_VALUE, _LOG_BYTES, _MOST_FAULTS = 8_000, 240, 250_000, 300


@dataclass(frozen=True)
class RunPage:
    title: str
    checkers: Mapping[str, Verdict]
    history: History
    commands: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: list[dict[str, Any]] = field(default_factory=list)
    logs: Mapping[str, str] = field(default_factory=dict)
    trace: Sequence[Any] = ()

    @no_collections()
    def html(self) -> str:
        verdict = merge(self.checkers.values())
        wanted = {op.index for anomaly in verdict.anomalies + verdict.waived for op in anomaly.ops}
        stride = -(-len(self.history) // _MOST_LINES) or 1
        facts = Facts(self.history, wanted, stride)
        roles = role_spans(self.notes, facts)
        window = charts.Window(0, facts.duration, facts.timed)
        by_type: dict[str, list[dict[str, Any]]] = {}
        for anomaly in sorted(verdict.anomalies, key=lambda each: each.type != "node-crash"):
            by_type.setdefault(anomaly.type, []).append(anomalies.lay_out(anomaly, facts, roles))
        for anomaly in verdict.waived:
            views = by_type.setdefault(f"{anomaly.type} (waived)", [])
            views.append(anomalies.lay_out(anomaly, facts, roles))
        plotted = facts.timed and len(facts.ends) > 0
        first = verdict.anomalies[0].ops if verdict.anomalies else ()
        focus = [time for op in first for time in facts.times.get(op.index, ())]
        room = _LOG_BYTES // max(1, len(self.logs))
        return render(
            "run.html",
            page=self,
            verdict=verdict,
            weakest=weakest(verdict.ruled_out),
            by_type=by_type,
            facts=facts,
            window=window,
            shading=window.bars(facts.faults),
            fault_lanes=window.lanes(charts.fault_lanes(facts)),
            role_lanes=window.lanes(roles),
            latency=plotted and charts.latency_chart(facts, window),
            throughput=plotted and charts.throughput_chart(facts, window),
            quantiles=charts.latency_table(facts),
            availability=charts.availability(facts, facts.faults[:_MOST_FAULTS]),
            rows=[_row(op, began, ended, op.index in wanted) for op, began, ended in facts.kept],
            stride=stride,
            messages=self.trace and message_diagram(self.trace, facts, roles, focus),
            logs={node: (log[-room:], len(log) > room) for node, log in self.logs.items()},
        )


def _row(op: Op, began: float, ended: float, whole: bool) -> list[Any]:
    value = show(op.value, most=10_000 if whole else 12)
    text = value if whole or len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "..."
    error = "" if op.error is None else str(op.error)[:_LONGEST_VALUE]
    process = "" if op.process is None else str(op.process)
    shown = (op.index, round(began, 4), round(ended - began, 4), process, op.type, str(op.f or ""))
    return [*shown, text, error, _keys(op)]


def _keys(op: Op) -> list[str]:
    value = op.value if isinstance(op.value, list) else []
    if op.key is not None:
        return [str(op.key)]
    if keys := [str(step[1]) for step in value if isinstance(step, list) and len(step) == 3]:
        return list(dict.fromkeys(keys))[:20]
    return [str(value[0])] if len(value) == 2 else []
