"""The page for one history: a run of ours, or anybody's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from splitbrain.checkers.premise import no_collections
from splitbrain.checkers.transactions.models import weakest
from splitbrain.checkers.verdict import Anomaly, Verdict, merge, show
from splitbrain.history.history import History
from splitbrain.history.op import Op
from splitbrain.report import anomalies, charts, gravity, jumps, lanes
from splitbrain.report.diagrams import message_diagram
from splitbrain.report.facts import Facts, Span
from splitbrain.report.html import render
from splitbrain.report.wording import harness_words
from splitbrain.store.odds import Odds

# These keep a page under 3 MB, whatever the length of the run.
_MOST_LINES, _LONGEST_VALUE, _LOG_BYTES, _MOST_FAULTS = 8_000, 240, 250_000, 300
_MOST_BARS = 1200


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
    nodes: Sequence[str] = ()
    odds: Odds | None = None

    @no_collections()
    def html(self) -> str:
        verdict = merge(self.checkers.values())
        wanted = {op.index for anomaly in verdict.anomalies + verdict.waived for op in anomaly.ops}
        stride = -(-len(self.history) // _MOST_LINES) or 1
        facts = Facts(self.history, wanted, stride)
        roles = lanes.role_spans(self.notes, facts)
        of_nodes = lanes.node_lanes(self.nodes, facts, roles, self.notes)
        window = charts.Window(0, facts.duration, facts.timed)
        found, waived = gravity.findings(verdict.anomalies), gravity.findings(verdict.waived)
        findings = [_finding(group, "", facts, of_nodes) for group in found]
        findings += [_finding(group, " (waived)", facts, of_nodes) for group in waived]
        moments = [
            Span(*moment, name, kind=str(number))
            for number, group in enumerate(found, 1)
            for name, of_a_type in list(group.items())[:1]
            for each in of_a_type
            if (moment := anomalies.moment_of(each, facts))
        ]
        rises = self.odds.jumps() if self.odds else []
        focus = [(rise.before.seconds, rise.after.seconds) for rise in rises]
        focus += [(span.start, span.end) for span in moments]
        plotted = facts.timed and len(facts.ends) > 0
        room = _LOG_BYTES // max(1, len(self.logs))
        return render(
            "run.html",
            page=self,
            verdict=verdict,
            weakest=weakest(verdict.ruled_out),
            findings=findings,
            facts=facts,
            window=window,
            around=anomalies.around,
            shading=window.bars(lanes.troubled(facts.faults)),
            moments=window.bars(moments),
            node_lanes=window.nodes(of_nodes, _MOST_BARS),
            lane_keys=lanes.keys(of_nodes),
            odds_chart=self.odds and charts.odds_chart(self.odds, window),
            jumps=[jumps.lay_out(rise, facts, self.notes, self.trace) for rise in rises],
            why_remark=self.odds and " ".join(jumps.remarks(self.odds)),
            errors=facts.commonest_errors(),
            latency=plotted and charts.latency_chart(facts, window),
            throughput=plotted and charts.throughput_chart(facts, window),
            quantiles=charts.latency_table(facts),
            availability=charts.availability(facts, facts.faults[:_MOST_FAULTS]),
            rows=[_row(*kept, facts) for kept in facts.kept],
            stride=stride,
            messages=self.trace
            and message_diagram(self.trace, facts, roles, focus[0] if focus else ()),
            logs={node: (log[-room:], len(log) > room) for node, log in self.logs.items()},
        )


def _finding(
    group: Mapping[str, list[Anomaly]], mark: str, facts: Facts, of_nodes: Mapping[str, lanes.Lane]
) -> list[tuple[str, list[dict[str, Any]]]]:
    """Only the anomaly that leads is drawn over the nodes' lanes. The rest link to the timeline."""
    lead = next(iter(group.values()))[0]
    return [
        (name + mark, [anomalies.lay_out(a, facts, of_nodes if a is lead else {}) for a in alike])
        for name, alike in group.items()
    ]


def _row(op: Op, began: float, ended: float, facts: Facts) -> list[Any]:
    whole = op.index in facts.wanted
    value = harness_words(op, facts.fault_of.get(op.index)) or show(
        op.value, most=10_000 if whole else 12
    )
    text = value if whole or len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "..."
    error = "" if op.error is None else str(op.error)[:_LONGEST_VALUE]
    process = "" if op.process is None else str(op.process)
    shown = (op.index, round(began, 4), round(ended - began, 4), process, op.type, str(op.f or ""))
    return [*shown, text, error, _keys(op), "" if op.node is None else str(op.node)[:60]]


def _keys(op: Op) -> list[str]:
    value = op.value if isinstance(op.value, list) else []
    if op.key is not None:
        return [str(op.key)]
    if keys := [str(step[1]) for step in value if isinstance(step, list) and len(step) == 3]:
        return list(dict.fromkeys(keys))[:20]
    return [str(value[0])] if len(value) == 2 else []
