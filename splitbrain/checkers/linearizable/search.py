"""The search for a linearization.

A call is placed as late as possible: only when it, or a call that needs it, returns. A
configuration is then a state, the running calls placed early, and the crashed calls used up, the
last two as bit sets. Three rules keep configurations few:

- a read is placed as soon as it matches, since that closes no door;
- equal crashed calls are interchangeable, so the oldest is used first;
- of two configurations that differ only in crashed calls used, a superset is dropped.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.linearizable.models import ILLEGAL, BuiltIn, Model, Several, each_of
from splitbrain.checkers.premise import hashable
from splitbrain.history.op import Op

# Past this many configurations at one return, depth-first search takes over. It need find only
# one way through a wide history, where the sweep would find them all.
_WIDEST_SWEEP = 3000
_STEPS_PER_LOOK = 4096

# The writes placed so far, newest first: (earlier trail, call, the return that forced it, state).
# It ends in the initial state alone.
Trail = tuple[Any, ...]
Configuration = tuple[Any, int, int, Trail]


class Impasse(NamedTuple):
    call: Call
    # Each state that was possible while the call ran, with a way to reach it.
    states: dict[Any, Trail]
    # The writes of the longest legal order.
    trail: Trail


class Transitions(dict[Any, Any]):
    """What one kind of call does to each state, worked out once."""

    __slots__ = ("is_read", "model", "op")

    def __init__(self, model: Model, op: Op) -> None:
        self.model, self.op, self.is_read = model, op, model.is_read(op)

    def __missing__(self, state: Any) -> Any:
        after = self[state] = self.model.step(state, self.op)
        return after


Running = tuple[int, Transitions, Call]


class Crashes:
    """The crashed calls that have begun by some moment, by kind. Each call has a bit."""

    def __init__(self, kinds: dict[int, tuple[int, Transitions]], calls: dict[int, Call]) -> None:
        self.kinds, self.calls = kinds, calls
        self.moves: dict[Any, list[tuple[int, Any]]] = {}

    def with_one_more(self, table: Transitions, call: Call) -> "Crashes":
        bit = 1 << len(self.calls)
        self.calls[bit] = call
        bits = self.kinds.get(id(table), (0,))[0] | bit
        return Crashes(self.kinds | {id(table): (bits, table)}, self.calls)

    def work_out(self, state: Any) -> list[tuple[int, Any]]:
        moves = self.moves[state] = [
            (bits, after)
            for bits, table in self.kinds.values()
            for after in each_of(table[state])
            if after != state
        ]
        return moves


class Return:
    """The moment at which one call returns, with all that is running then."""

    __slots__ = ("bit", "call", "crashes", "matches", "reads", "writes")

    def __init__(
        self, bit: int, call: Call, reads: list[Running], writes: list[Running], crashes: Crashes
    ) -> None:
        self.bit, self.call, self.reads, self.writes = bit, call, reads, writes
        self.crashes = crashes
        self.matches: dict[Any, int] = {}

    def matching(self, state: Any) -> int:
        bits = self.matches.get(state)
        if bits is None:
            bits = 0
            for bit, table, _ in self.reads:
                if table[state] is not ILLEGAL:
                    bits |= bit
            self.matches[state] = bits
        return bits

    def successors(self, state: Any, placed: int, used: int, trail: Trail) -> list[Configuration]:
        """Each way to place one more write, the likeliest first."""
        found: list[Configuration] = []
        for bit, table, call in self.writes:
            if not placed & bit and (after := table[state]) is not ILLEGAL:
                for each in after.states if type(after) is Several else (after,):
                    step = (trail, call, self.call, each)
                    found.append((each, placed | bit | self.matching(each), used, step))
        crashes = self.crashes
        if crashes.kinds:
            moves = crashes.moves.get(state)
            for bits, after in crashes.work_out(state) if moves is None else moves:
                if free := bits & ~used:
                    step = (trail, crashes.calls[free & -free], self.call, after)
                    found.append((after, placed | self.matching(after), used | free & -free, step))
        return found


def returns_of(calls: list[Call], model: Model) -> list[Return]:
    tables: dict[Any, Transitions] = {}
    crashes = Crashes({}, {})
    returns, busy, is_built_in = [], 0, isinstance(model, BuiltIn)
    # Both are kept in the order of their calls' ends, and are never changed in place.
    reads: list[Running] = []
    writes: list[Running] = []
    ending = sorted((call for call in calls if call.op.type == "ok"), key=lambda call: call.end)
    waiting = calls[::-1]
    for returning in (*ending, None):
        while waiting and (returning is None or waiting[-1].start < returning.end):
            call = waiting.pop()
            op = call.op
            value = op.value if type(op.value) is int else hashable(op.value)
            kind: tuple[Any, ...] = (
                op.type,
                op.f if type(op.f) is str else hashable(op.f),
                repr(op.key),
                value,
            )
            if not is_built_in:
                # A user's step can tell true from 1, and may look into a call's input and output.
                kind += (repr(op.value), repr(op.extra and op.extra.get("call")))
            table = tables.get(kind)
            if table is None:
                table = tables[kind] = Transitions(model, op)
            if op.type != "ok":
                crashes = crashes if table.is_read else crashes.with_one_more(table, call)
                continue
            bit = ~busy & (busy + 1)
            busy |= bit
            if table.is_read:
                reads = _inserted(reads, (bit, table, call))
            else:
                writes = _inserted(writes, (bit, table, call))
        if returning is None:
            break
        is_read = bool(reads) and reads[0][2] is returning
        bit = (reads if is_read else writes)[0][0]
        returns.append(Return(bit, returning, reads, writes, crashes))
        reads, writes = (reads[1:], writes) if is_read else (reads, writes[1:])
        busy ^= bit
    return returns


def _inserted(running: list[Running], new: Running) -> list[Running]:
    at = len(running)
    while at and running[at - 1][2].end > new[2].end:
        at -= 1
    return [*running[:at], new, *running[at:]]


def _is_new(seen: dict[Any, list[int]], key: Any, used: int) -> bool:
    """Record a configuration, unless an equal one got by on a subset of its crashed calls."""
    earlier = seen.get(key)
    if earlier is None:
        seen[key] = [used]
        return True
    for other in earlier:
        if not other & ~used:
            return False
    earlier.append(used)
    return True


class TooWide(Exception):
    pass


def sweep(returns: list[Return], initial: Any, look: Callable[[], None]) -> Impasse | None:
    """Carry every configuration forward, one return at a time. `look` may end the search."""
    frontier: list[Configuration] = [(state, 0, 0, (state,)) for state in each_of(initial)]
    steps = 0
    for moment in returns:
        bit = moment.bit
        passed: list[Configuration] = []
        queue: list[Configuration] = []
        for state, placed, used, trail in frontier:
            if moment.reads:
                placed |= moment.matching(state)
            if placed & bit:
                passed.append((state, placed ^ bit, used, trail))
            else:
                queue.append((state, placed, used, trail))
        seen: dict[Any, list[int]] = {}
        for configuration in queue:
            if _is_new(seen, configuration[:2], configuration[2]):
                for each in moment.successors(*configuration):
                    if each[1] & bit:
                        passed.append((each[0], each[1] ^ bit, each[2], each[3]))
                    else:
                        queue.append(each)
                if len(queue) + len(passed) > _WIDEST_SWEEP:
                    raise TooWide
        if not passed:
            return _impasse(moment, queue)
        if len(passed) > 1:
            passed.sort(key=lambda each: each[2].bit_count())
            seen = {}
            passed = [each for each in passed if _is_new(seen, each[:2], each[2])]
        frontier = passed
        if (steps := steps + len(queue) + 1) > _STEPS_PER_LOOK:
            steps = 0
            look()
    return None


def dive(returns: list[Return], initial: Any, look: Callable[[], None]) -> Iterator[Impasse | None]:
    """Follow one configuration as far as it goes, and back up only when it is stuck.

    It yields None now and then, so that several searches can share the time, and ends with an
    impasse if there is one.
    """
    seen: dict[Any, list[int]] = {}
    stack: list[tuple[int, Configuration]] = [(0, (s, 0, 0, (s,))) for s in each_of(initial)]
    stuck: list[Configuration] = []
    furthest, steps = -1, 0
    while stack:
        at, (state, placed, used, trail) = stack.pop()
        while at < len(returns):
            placed |= returns[at].matching(state)
            if not placed & returns[at].bit:
                break
            placed ^= returns[at].bit
            at += 1
        else:
            return
        if _is_new(seen, (at, state, placed), used):
            if at > furthest:
                furthest, stuck = at, []
            if at == furthest:
                stuck.append((state, placed, used, trail))
            stack += [
                (at, each) for each in returns[at].successors(state, placed, used, trail)[::-1]
            ]
        if (steps := steps + 1) % _STEPS_PER_LOOK == 0:
            look()
            yield None
    yield _impasse(returns[furthest], stuck)


def _impasse(moment: Return, stuck: list[Configuration]) -> Impasse:
    states: dict[Any, Trail] = {}
    for state, _, _, trail in stuck:
        states.setdefault(state, trail)
    longest = max(stuck, key=lambda each: (each[1].bit_count(), -each[2].bit_count()))
    return Impasse(moment.call, states, longest[3])
