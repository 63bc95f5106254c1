"""Sequential consistency of registers: one order that keeps each process's own.

Unlike linearizability it cannot be checked key by key, so all registers are searched together.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from math import inf
from typing import Any

from splitbrain.checkers.independent import is_wrapped
from splitbrain.checkers.linearizable.budget import Budget, OverBudget
from splitbrain.checkers.linearizable.calls import Call, calls_of
from splitbrain.checkers.linearizable.explain import label
from splitbrain.checkers.linearizable.impossible import NOTHING, Use, never_written
from splitbrain.checkers.linearizable.models import is_register_read
from splitbrain.checkers.linearizable.unique_writes import Access, unorderable
from splitbrain.checkers.premise import BrokenPremise, checker, hashable
from splitbrain.checkers.verdict import Anomaly, Verdict, show, unknown
from splitbrain.history.history import History
from splitbrain.history.op import Op

_STEPS_PER_LOOK = 1024


@checker
def check_sequential(
    history: History,
    initial: Any = None,
    *,
    independent: bool = False,
    nil_matches: bool = False,
    budget: Budget | None = None,
) -> Verdict:
    registers: dict[Any, int] = {}
    wrapped = independent and is_wrapped(history)
    accesses = [_access(call, registers, independent, wrapped) for call in calls_of(history)]
    if not any(each.call.op.type == "ok" for each in accesses):
        return unknown("no operation in the history is known to have succeeded")
    uses: dict[int, list[Use]] = {}
    for each in accesses:
        if _matters(each, nil_matches):
            uses.setdefault(each.register, []).append(Use(each.call, each.needs, each.makes))
    for refutation in filter(None, (never_written(u, hashable(initial)) for u in uses.values())):
        op = refutation.call.op
        return _refuted(f"T{op.index}, {label(op)}, cannot be placed: {refutation.reason}.", [op])
    wanted = {(each.register, each.needs) for each in accesses if _matters(each, nil_matches)}
    programs: dict[Any, list[Access]] = {}
    for each in accesses:
        sure = each.call.op.type == "ok"
        if _matters(each, nil_matches) and (sure or (each.register, each.makes) in wanted):
            process = each.call.op.process
            programs.setdefault(id(each) if process is None else process, []).append(each)
    try:
        stuck = _search_in_turns(
            list(programs.values()), [hashable(initial)] * len(registers), budget or Budget()
        )
    except OverBudget as reason:
        return unknown(f"the search for a sequential order {reason}")
    if stuck is None:
        return Verdict(stats={"operations": len(accesses)})
    listed = "; ".join(f"T{op.index}, {label(op)}, of process {op.process}" for op in stuck)
    return _refuted(f"No order that keeps each process's own gets past these: {listed}.", stuck)


def _refuted(summary: str, stuck: list[Op]) -> Verdict:
    anomaly = Anomaly("nonsequential", summary, tuple(stuck))
    return Verdict((anomaly,), ruled_out=("sequential", "linearizable"))


def _search_in_turns(
    programs: list[list[Access]], initial: list[Any], budget: Budget
) -> list[Op] | None:
    """Return where a search for an order got stuck, or None if there is one.

    A wrong early guess is slow to undo, so three guesses at when writes took effect take turns.
    """
    first_needed: dict[tuple[int, Any], float] = {}
    for each in sorted(
        (each for program in programs for each in program), key=lambda a: a.call.end
    ):
        first_needed.setdefault((each.register, each.needs), each.call.end)
    guesses: list[Callable[[Access], float]] = [
        lambda access: min(access.call.end, first_needed.get((access.register, access.makes), inf)),
        lambda access: access.call.end,
        lambda access: access.call.start,
    ]
    searches = [_Search(programs, list(initial), guess) for guess in guesses]
    turns = deque((search, search.run(), True) for search in searches)
    # An order of the whole gives one of each register, where a search is far smaller.
    for register in range(len(initial)) if len(initial) > 1 else ():
        parts = [[each for each in program if each.register == register] for program in programs]
        search = _Search(list(filter(None, parts)), list(initial), guesses[0])
        turns.append((search, search.run(), False))
    patience = len(turns)
    while True:
        budget.look()
        patience -= 1
        if patience == -1 and (stuck := unorderable(programs, initial[0])) is not None:
            return stuck or None
        search, steps, is_whole = turn = turns.popleft()
        if (found := next(steps)) is None:
            turns.append(turn)
        elif is_whole or not found:
            return None if found else [each.call.op for each in search.furthest[:4]]


def _matters(access: Access, nil_matches: bool) -> bool:
    if access.makes is not NOTHING:
        return True
    return access.call.op.type == "ok" and not (nil_matches and access.needs is None)


def _access(call: Call, registers: dict[Any, int], by_key: bool, wrapped: bool) -> Access:
    op, key, value = call.op, None, hashable(call.op.value)
    if by_key and not wrapped:
        key = hashable(op.key)
    elif wrapped:
        if not isinstance(value, tuple) or len(value) != 2:
            raise BrokenPremise(f"operation {op.index} has {show(value)}, not [key value]")
        key, value = value
    if op.f == "cas" and isinstance(value, tuple) and len(value) == 2:
        needs, makes = value
    else:
        needs, makes = (
            (value, NOTHING) if is_register_read(op, with_cas=False) else (NOTHING, value)
        )
    return Access(call, registers.setdefault(key, len(registers)), needs, makes)


class _Search:
    """Depth-first, trying writes in the order of a guess at their time."""

    def __init__(
        self, programs: list[list[Access]], state: list[Any], guess: Callable[[Access], float]
    ) -> None:
        self._guess = guess
        self.furthest: list[Access] = []
        self._programs, self._state = programs, state
        self._next = [0] * len(programs)
        # How many of the remaining operations must find, and may make, each value.
        self._needed: Counter[tuple[int, Any]] = Counter()
        self._made: Counter[tuple[int, Any]] = Counter()
        for program in programs:
            for access in program:
                self._count(access, 1)
        self._done: list[tuple[int, Any]] = []

    def run(self) -> Iterator[bool | None]:
        """Yield None now and then, and at last whether there is an order."""
        seen: set[Any] = set()
        stack: list[tuple[int, Iterator[tuple[int, bool]]]] = []
        most = -1
        while True:
            heads = self._place_reads()
            if all(self._is_optional(process) for process in heads):
                yield True
            if len(self._done) > most:
                most = len(self._done)
                self.furthest = [each for each in heads.values() if each.call.op.type == "ok"]
            if (key := (*self._next, *self._state)) not in seen:
                seen.add(key)
                stack.append((len(self._done), iter(self._moves(heads))))
                if len(seen) % _STEPS_PER_LOOK == 0:
                    yield None
            while stack:
                self._undo_to(stack[-1][0])
                if (move := next(stack[-1][1], None)) is not None:
                    self._advance(*move)
                    break
                stack.pop()
            else:
                yield False

    def _is_optional(self, process: int) -> bool:
        rest = self._programs[process][self._next[process] :]
        return all(each.call.op.type != "ok" for each in rest)

    def _place_reads(self) -> dict[int, Access]:
        """A read that matches now can lose nothing by going now. Return who is next after that."""
        heads = {}
        for process, program in enumerate(self._programs):
            while self._next[process] < len(program):
                head = program[self._next[process]]
                if head.makes is not NOTHING or head.needs != self._state[head.register]:
                    heads[process] = head
                    break
                self._advance(process, True)
        return heads

    def _moves(self, heads: Mapping[int, Access]) -> list[tuple[int, bool]]:
        moves, skips = [], []
        for process, head in sorted(heads.items(), key=lambda item: self._guess(item[1])):
            now = (head.register, self._state[head.register])
            sure = head.call.op.type == "ok"
            if head.makes is not NOTHING and head.needs in (NOTHING, now[1]):
                others_need = self._needed[now] - (sure and head.needs is not NOTHING)
                if not others_need or self._made[now]:
                    moves.append((process, True))
            if not sure and head is not self._programs[process][-1]:
                skips.append((process, False))
        return moves + skips

    def _advance(self, process: int, takes_effect: bool) -> None:
        access = self._programs[process][self._next[process]]
        self._done.append((process, self._state[access.register]))
        self._next[process] += 1
        self._count(access, -1)
        if takes_effect and access.makes is not NOTHING:
            self._state[access.register] = access.makes

    def _undo_to(self, length: int) -> None:
        while len(self._done) > length:
            process, before = self._done.pop()
            self._next[process] -= 1
            access = self._programs[process][self._next[process]]
            self._count(access, 1)
            self._state[access.register] = before

    def _count(self, access: Access, change: int) -> None:
        self._made[access.register, access.makes] += change
        if access.call.op.type == "ok":
            self._needed[access.register, access.needs] += change
