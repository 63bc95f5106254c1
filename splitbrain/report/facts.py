"""What the charts need from a history, gathered in one pass."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS, Op
from splitbrain.report.wording import fault_words, is_our_fault, nodes_of

OUTCOMES = ("ok", "fail", "info")
_MOST_FUNCTIONS, _MOST_ERRORS, _LONGEST_ERROR = 8, 8, 200
_NUMBER = re.compile(r"\b\d+\b")


@dataclass
class Span:
    start: float
    end: float
    label: str
    detail: str = ""
    nodes: list[str] = field(default_factory=list)
    kind: str = ""


class Facts:
    """Times are seconds. In a history with no usable times, they are line numbers."""

    def __init__(self, history: History, wanted: set[int], stride: int) -> None:
        """Keep whole every `stride`th operation, and those whose index is `wanted`."""
        self.faults: list[Span] = []
        self.wanted = wanted
        # By the index of a line that starts or stops one of our faults, that fault in words.
        self.fault_of: dict[int, str] = {}
        self._errors: Counter[tuple[str, str]] = Counter()
        # Each kept operation, with when it began and ended.
        self.kept: list[tuple[Op, float, float]] = []
        self.timed = bool(len(history)) and history[0].time is not None
        self._open_faults: dict[Any, Span] = {}
        origin = (history[0].time or 0) if self.timed else 0
        self.origin = origin = origin if origin > 1e12 else 0
        running: dict[Any, tuple[Op, float]] = {}
        starts, ends, outcomes, functions = [], [], [], []
        named: dict[str, int] = {}
        codes, now, others = {name: code for code, name in enumerate(OUTCOMES)}, 0.0, 0
        for position, op in enumerate(history):
            if not self.timed:
                now = float(position)
            elif op.time is not None and (op.time - origin) / 1e9 > now:
                now = (op.time - origin) / 1e9
            if type(op.process) is str and not op.from_client:
                others += 1
                if op.process == NEMESIS:
                    self._take_fault(op, now)
                if others % stride == 0 or op.index in wanted:
                    self.kept.append((op, now, now))
            elif op.type == "invoke":
                running[op.process] = op, now
            else:
                invocation, began = running.pop(op.process, (op, now))
                starts.append(began)
                ends.append(now)
                functions.append(named.setdefault(str(op.f), len(named)))
                outcomes.append(codes[op.type])
                if op.error is not None and op.type != "ok":
                    self._errors[op.type, str(op.error)[:_LONGEST_ERROR]] += 1
                if len(ends) % stride == 0 or op.index in wanted:
                    self.kept.append((op, began, now))
                if invocation is not op and invocation.index in wanted:
                    self.kept.append((invocation, began, now))
        self.kept += [(op, began, now) for op, began in running.values()]
        self.duration = now or 1.0
        for span in self._open_faults.values():
            span.end = now
        self.starts, self.ends = np.array(starts), np.array(ends)
        self.outcomes = np.array(outcomes, dtype=np.int8)
        self.functions = list(named) if len(named) <= _MOST_FUNCTIONS else []
        self.function_of = np.array(functions)
        self.times = {op.index: (began, ended) for op, began, ended in self.kept}

    def _take_fault(self, op: Op, now: float) -> None:
        """Ours carry an id. Jepsen's are paired by name, and each is written down twice."""
        verb, _, name = str(op.f).partition("-")
        ours = is_our_fault(op)
        key = op.value["id"] if ours else name
        if verb == "start" and key not in self._open_faults:
            span = self._open_faults[key] = Span(now, now, name or "fault")
            if ours:
                span.nodes, span.kind = nodes_of(op.value), str(op.value.get("kind", ""))
                span.detail = self.fault_of[op.index] = fault_words(span.label, op.value)
            self.faults.append(span)
        elif verb == "stop" and key in self._open_faults:
            (span := self._open_faults.pop(key)).end = now
            if ours:
                self.fault_of[op.index] = span.detail

    def commonest_errors(self) -> list[tuple[str, str, int]]:
        """Each with its outcome and its count. Those that differ only in numbers count as one."""
        alike: Counter[tuple[str, str]] = Counter()
        examples: dict[tuple[str, str], list[str]] = {}
        for (outcome, error), count in self._errors.items():
            alike[key := (outcome, _NUMBER.sub("#", error))] += count
            examples.setdefault(key, []).append(error)
        return [
            (key[0], key[1] if examples[key][1:] else examples[key][0], count)
            for key, count in alike.most_common(_MOST_ERRORS)
        ]
