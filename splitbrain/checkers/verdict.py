"""What a checker answers."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from splitbrain.history.op import Op

Validity = bool | Literal["unknown"]

# How many cases of one kind of anomaly a result spells out.
EXAMPLES = 4


@dataclass(frozen=True)
class Step:
    """One arrow of an explanation: why operation `before` must precede `after`, by index."""

    before: int
    after: int
    kind: str
    sentence: str
    key: Any = None
    values: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Anomaly:
    """One thing that went wrong, with the operations that prove it."""

    type: str
    summary: str
    ops: tuple[Op, ...] = ()
    steps: tuple[Step, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def as_record(self) -> dict[str, Any]:
        return {
            "type": self.type,
            "summary": self.summary,
            "ops": [op.as_record() for op in self.ops],
            "steps": [vars(step) for step in self.steps],
            "details": dict(self.details),
        }


@dataclass(frozen=True)
class Verdict:
    """Invalid with any anomaly, else unknown with any doubt, else valid. True only when valid."""

    anomalies: tuple[Anomaly, ...] = ()
    doubts: tuple[str, ...] = ()
    ruled_out: tuple[str, ...] = ()
    stats: Mapping[str, Any] = field(default_factory=dict)
    # Anomalies that were found, and that the user allows.
    waived: tuple[Anomaly, ...] = ()
    # Each says what a check that passed did not look for.
    partial: tuple[str, ...] = ()

    @property
    def valid(self) -> Validity:
        return False if self.anomalies else "unknown" if self.doubts else True

    @property
    def anomaly_types(self) -> list[str]:
        return sorted({anomaly.type for anomaly in self.anomalies})

    @property
    def waived_types(self) -> list[str]:
        return sorted({anomaly.type for anomaly in self.waived})

    def __bool__(self) -> bool:
        return self.valid is True

    def as_record(self) -> dict[str, Any]:
        return {
            "valid": self.valid,
            "anomaly_types": self.anomaly_types,
            "not": list(self.ruled_out),
            "doubts": list(self.doubts),
            "partial": list(self.partial),
            "waived_types": self.waived_types,
            "stats": dict(self.stats),
            "anomalies": [anomaly.as_record() for anomaly in self.anomalies],
            "waived": [anomaly.as_record() for anomaly in self.waived],
        }


def unknown(reason: str) -> Verdict:
    return Verdict(doubts=(reason,))


def first_of_each(anomalies: Iterable[Anomaly]) -> tuple[Anomaly, ...]:
    """The first few of each type."""
    kept: dict[str, list[Anomaly]] = {}
    for anomaly in anomalies:
        if len(kept.setdefault(anomaly.type, [])) < EXAMPLES:
            kept[anomaly.type].append(anomaly)
    return tuple(anomaly for each in kept.values() for anomaly in each)


def merge(verdicts: Iterable[Verdict]) -> Verdict:
    parts = list(verdicts)
    return Verdict(
        tuple(anomaly for part in parts for anomaly in part.anomalies),
        tuple(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
        tuple(dict.fromkeys(model for part in parts for model in part.ruled_out)),
        {name: figure for part in parts for name, figure in part.stats.items()},
        tuple(anomaly for part in parts for anomaly in part.waived),
        tuple(dict.fromkeys(gap for part in parts for gap in part.partial)),
    )


def show(value: object, most: int = 12) -> str:
    """A value as a sentence quotes it. A long list keeps its two ends."""
    if isinstance(value, list | tuple):
        if len(value) > most:
            head, tail = show(value[:3]), show(value[4 - most :])
            return f"{head[:-1]}, ..., {tail[1:]}"
        return "[" + ", ".join(map(show, value)) + "]"
    if value is None:
        return "nil"
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if len(text) <= 120 else f"{text[:50]} ... {text[-60:]}"
