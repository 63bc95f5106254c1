"""How near the largest jump of `why` lies to the moment when a planted line first does harm.

That moment is found without `why`: it is the earliest call of the planted line such that the run
still fails when the line is mended from just after that call.
"""

import argparse
import asyncio
import contextlib
import importlib
import inspect
import math
import time
from bisect import bisect_left

from splitbrain.harness.request import Request, draw
from splitbrain.harness.runner import execute
from splitbrain.search.replay import kinds_of
from splitbrain.search.why import why

BUGS = [
    ("vr", "no-force"),
    ("vr", "loose-compatible"),
    ("vr", "ack-before-sync"),
    ("commit", "unlogged-vote"),
    ("commit", "abort-without-quorum"),
    ("twophase", "unforced-prepare"),
    ("twophase", "unforced-decision"),
    ("replicated", "runs-repeats"),
    ("lazy", "no-sync"),
    ("lazy", "lone-primary"),
]
NEAR = 0.3


@contextlib.contextmanager
def mended_after(system, cutoff):
    """Yields the times at which a planted line was called."""
    module, calls, undo = importlib.import_module(f"splitbrain.protocols.{system}.bugs"), [], []

    def switch(kind, name, planted):
        def method(self, *args, **settings):
            if (now := asyncio.get_running_loop().time()) > cutoff:
                return getattr(super(kind, self), name)(*args, **settings)
            calls.append(now)
            return planted(self, *args, **settings)

        return method

    for kind in vars(module).values():
        if inspect.isclass(kind) and kind.__module__ == module.__name__:
            for name, planted in list(vars(kind).items()):
                if inspect.isfunction(planted) and not name.startswith("__"):
                    undo.append((kind, name, planted))
                    setattr(kind, name, switch(kind, name, planted))
    try:
        yield calls
    finally:
        for kind, name, planted in undo:
            setattr(kind, name, planted)


def first_harm(spec):
    def fails(cutoff):
        with mended_after(spec.system, cutoff):
            return bool(kinds & kinds_of(execute(spec)))

    with mended_after(spec.system, math.inf) as calls:
        kinds = kinds_of(execute(spec))
    calls = sorted(set(calls))
    return calls[bisect_left(calls, True, key=fails)]


def measure(system, bug, first_seed, time_limit):
    for seed in range(first_seed, first_seed + 300):
        spec = draw(Request(system=system, bug=bug, seed=seed, time_limit=time_limit))
        if execute(spec).valid is False:
            break
    harm, began = first_harm(spec), time.process_time()
    odds = why(spec, None)[1]
    spent, jump = time.process_time() - began, odds.jumps()[0]
    off = max(abs(jump.before.seconds - harm), abs(jump.after.seconds - harm))
    print(
        f"{system} {bug}, seed {seed}: harm at {harm:.3f} s, jump from {jump.before.share:.0%} at"
        f" {jump.before.seconds:.3f} s to {jump.after.share:.0%} at {jump.after.seconds:.3f} s,"
        f" off by at most {off:.3f} s, in {spent:.0f} processor seconds",
        flush=True,
    )
    return off <= NEAR


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bugs", nargs="*", metavar="SYSTEM:BUG")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float)
    asked = parser.parse_args()
    bugs = [each.split(":") for each in asked.bugs] or BUGS
    near = sum(measure(*each, asked.seed, asked.time_limit) for each in bugs)
    print(f"{near} of {len(bugs)} within {NEAR} s")
