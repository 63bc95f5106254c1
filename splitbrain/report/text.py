"""A verdict as lines of text."""

import re
from collections.abc import Sequence

from splitbrain.checkers.anomaly_names import family
from splitbrain.checkers.transactions.models import weakest
from splitbrain.checkers.verdict import Anomaly, Verdict
from splitbrain.report.gravity import by_gravity

_TYPES_EXPLAINED, _CASES_SHOWN, _STEPS_SHOWN = 3, 6, 12
# Text from a history or a log must not be able to steer the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def explanation(verdict: Verdict) -> list[str]:
    """The gravest few anomalies, each of another family, what was waived, and every doubt."""
    firsts, lines = _plainest(verdict.anomalies), []
    leads = {family(each.type): each for each in reversed(firsts)}
    explained = [each for each in firsts if leads[family(each.type)] is each][:_TYPES_EXPLAINED]
    for anomaly in explained:
        lines += [
            f"{anomaly.type}: {anomaly.summary}",
            *_steps([s.sentence for s in anomaly.steps]),
        ]
        cases = anomaly.details.get("cases", ())
        for case in cases[:_CASES_SHOWN]:
            steps = _steps([step["sentence"] for step in case["steps"]])
            lines += [f"  If {case['if']}:", *(f"  {line}" for line in steps)]
        if cases[_CASES_SHOWN:]:
            lines.append(f"  and {len(cases) - _CASES_SHOWN} more cases")
    if others := [each for each in firsts if each not in explained]:
        lines.append(f"also {', '.join(each.type for each in others)}")
    lines += [f"waived {each.type}: {each.summary}" for each in _plainest(verdict.waived)]
    if (verdict.anomalies or verdict.waived) and (models := weakest(verdict.ruled_out)):
        lines.append(f"not {', nor '.join(models)}, nor anything stronger")
    return [*lines, *verdict.doubts, *(f"partial: {gap}" for gap in verdict.partial)]


def _plainest(anomalies: Sequence[Anomaly]) -> list[Anomaly]:
    """One of each type, the gravest first."""
    firsts: dict[str, Anomaly] = {}
    for anomaly in by_gravity(anomalies):
        firsts.setdefault(anomaly.type, anomaly)
    return list(firsts.values())


def _steps(sentences: list[str]) -> list[str]:
    more = [f"and {len(sentences) - _STEPS_SHOWN} more steps"] * (len(sentences) > _STEPS_SHOWN)
    return [f"  - {sentence}" for sentence in (*sentences[:_STEPS_SHOWN], *more)]
