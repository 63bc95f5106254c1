"""A verdict as lines of text."""

import re

from splitbrain.checkers.transactions.models import weakest
from splitbrain.checkers.verdict import Anomaly, Verdict

_TYPES_EXPLAINED, _STEPS_SHOWN = 3, 12
# Text from a history or a log must not be able to steer the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def explanation(verdict: Verdict) -> list[str]:
    """The plainest few anomalies, each of another type, and every doubt."""
    firsts: dict[str, Anomaly] = {}
    for anomaly in sorted(verdict.anomalies, key=lambda each: len(each.steps)):
        firsts.setdefault(anomaly.type, anomaly)
    lines = []
    for anomaly in list(firsts.values())[:_TYPES_EXPLAINED]:
        lines.append(f"{anomaly.type}: {anomaly.summary}")
        lines += [f"  - {step.sentence}" for step in anomaly.steps[:_STEPS_SHOWN]]
        if anomaly.steps[_STEPS_SHOWN:]:
            lines.append(f"  - and {len(anomaly.steps) - _STEPS_SHOWN} more steps")
    if others := list(firsts)[_TYPES_EXPLAINED:]:
        lines.append(f"also {', '.join(others)}")
    if verdict.anomalies and (models := weakest(verdict.ruled_out)):
        lines.append(f"not {', nor '.join(models)}, nor anything stronger")
    return lines + list(verdict.doubts)
