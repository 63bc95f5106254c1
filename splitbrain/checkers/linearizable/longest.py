"""The longest legal order that a search had found when it was stuck."""

from bisect import bisect_left
from math import inf
from typing import Any

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.linearizable.models import ILLEGAL, BuiltIn, Model
from splitbrain.checkers.linearizable.search import Impasse, Trail

# A write, the return that forced it, and the state that the search has after it.
Placed = tuple[Call, Call, Any]


def unwound(trail: Trail) -> tuple[Any, list[Placed]]:
    """The initial state, and the writes from the first."""
    writes = []
    while len(trail) > 1:
        trail, call, forced_by, state = trail
        writes.append((call, forced_by, state))
    return trail[0], writes[::-1]


def real_states(trail: Trail, model: Model) -> list[Any]:
    """The initial state and that after each write, also where the search took several for one."""
    initial, writes = unwound(trail)
    states = [initial]
    real_step = model.real_step if isinstance(model, BuiltIn) else None
    for call, _, state in writes:
        states.append(real_step(states[-1], call.op) if real_step else state)
    return states


def longest_order(impasse: Impasse, calls: list[Call], model: Model) -> list[tuple[Call, Any]]:
    """Each call with the state after it. A read stands at the first point that fits it."""
    initial, writes = unwound(impasse.trail)
    states = [initial, *(state for _, _, state in writes)]
    moments = [forced_by.end for _, forced_by, _ in writes]
    reads: list[list[Call]] = [[] for _ in states]
    for call in sorted(calls, key=lambda call: call.end):
        if call.end < inf and call.start < impasse.call.end and model.is_read(call.op):
            for era in range(bisect_left(moments, call.start), len(states)):
                if era and moments[era - 1] > call.end:
                    break
                if call is not impasse.call and model.step(states[era], call.op) is not ILLEGAL:
                    reads[era].append(call)
                    break
    real = real_states(impasse.trail, model)
    order = [(call, initial) for call in reads[0]]
    for (write, _, _), state, after in zip(writes, real[1:], reads[1:], strict=True):
        order += [(call, state) for call in (write, *after)]
    return order
