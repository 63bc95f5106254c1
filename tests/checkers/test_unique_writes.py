"""The two ways of deciding sequential consistency agree."""

from collections import Counter
from math import inf
from random import Random

from splitbrain.checkers.linearizable.calls import Call
from splitbrain.checkers.linearizable.impossible import NOTHING
from splitbrain.checkers.linearizable.sequential import _Search
from splitbrain.checkers.linearizable.unique_writes import Access, unorderable
from splitbrain.history.op import Op


def drawn(random):
    programs, values = [[], [], []], [[None], [None]]
    for at in range(random.randint(4, 10)):
        register, f = random.randrange(2), random.choice(("read", "read", "write", "cas"))
        needs = NOTHING if f == "write" else random.choice(values[register][-3:])
        makes = NOTHING if f == "read" else at
        values[register] += [at] * (f != "read")
        kind = "info" if f != "read" and random.random() < 0.3 else "ok"
        call = Call(Op(index=at, type=kind, f=f), at, at + 0.5 if kind == "ok" else inf)
        random.choice(programs).append(Access(call, register, needs, makes))
    return programs


def test_the_solver_agrees_with_the_search():
    outcomes = Counter()
    for seed in range(400):
        programs = drawn(Random(seed))
        search = _Search(programs, [None, None], lambda access: access.call.start).run()
        has_order = next(found for found in search if found is not None)
        if (stuck := unorderable(programs, None)) is not None:
            assert has_order is not bool(stuck), seed
            outcomes[has_order] += 1
    assert outcomes[True] > 200 and outcomes[False] > 40


def test_it_does_not_judge_a_value_that_is_written_twice():
    write = Access(Call(Op(type="ok", f="write"), 0, 1), 0, NOTHING, 1)
    assert unorderable([[write], [write._replace()]], None) is None
