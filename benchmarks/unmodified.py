"""Unmodified programs in the simulator: speed, memory, determinism, and PySyncObj's bugs.

python benchmarks/unmodified.py [speed|memory|repeats|bugs|mended]; all of them by default.
"""

import hashlib
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import psutil

import splitbrain
from splitbrain.harness import sandbox
from splitbrain.harness.request import Request, draw

ROOT = Path(__file__).parent.parent
RAFT, MENDED = f"{ROOT}/examples/raft.py:Raft", f"{ROOT}/tests/simos/mended_raft.py:Mended"
ADAPTERS = ROOT / "tests" / "simos" / "program_adapters.py"
# Each with its rate.
PROGRAMS = {
    f"{ROOT}/examples/wrapped.py:ListServer": 10,
    f"{ADAPTERS}:Streams": 10,
    f"{ADAPTERS}:Web": 10,
    f"{ADAPTERS}:Kademlia": 3,
    RAFT: 10,
}


def speed() -> None:
    """Whole runs with their checking, against `vr` on the Node API at the same rate."""

    def times_real_time(system: str, seed: int) -> float:
        began = sandbox.processor_time()
        result = splitbrain.run(system, seed=seed, rate=10)
        virtual = (list(result.history)[-1].time or 0) / 1e9
        # A failure was run twice.
        runs = 2 if result.valid is False and system == RAFT else 1
        return runs * virtual / (sandbox.processor_time() - began)

    for system in (RAFT, "vr"):
        _, *speeds = (times_real_time(system, seed) for seed in range(21))
        print(
            f"{system.rpartition(':')[2]}, seeds 1 to 20: {min(speeds):.0f} to {max(speeds):.0f}"
            f" times real time, median {statistics.median(speeds):.0f}"
        )


def memory() -> None:
    own = psutil.Process()
    for seed in range(1, 201):
        splitbrain.run(RAFT, seed=seed, rate=10, time_limit=5)
        if seed in (20, 100, 200):
            sizes = [each.memory_info().rss >> 20 for each in (own, *own.children())]
            print(f"after {seed} seeds: {sizes[0]} MB here, {sum(sizes[1:])} MB in the child")


def digests(system: str, *seeds: str) -> None:
    for seed in map(int, seeds):
        request = Request(system=system, seed=seed, rate=PROGRAMS[system], time_limit=8)
        print(seed, hashlib.sha256(sandbox.simulate(draw(request)).history.encode()).hexdigest())


def repeats(*systems: str) -> None:
    """The other process has another hash seed, and takes the seeds in the other order."""
    for system in (each for each in PROGRAMS if not systems or each.endswith(systems)):
        seeds = [str(seed) for seed in range(1, 21)]
        first, second = (
            subprocess.check_output(
                [sys.executable, __file__, "digests", system, *order],
                env={"PYTHONHASHSEED": order[0]},
            ).splitlines()
            for order in (seeds, seeds[::-1])
        )
        print(f"{system.rpartition(':')[2]}: {len({*first} & {*second})} of 20 histories repeat")


def failures(mends: str, seeds: range) -> Any:
    runs = (splitbrain.run(MENDED, seed=seed, options={"mends": mends}) for seed in seeds)
    return (run for run in runs if not run)


def bugs(*which: str) -> None:
    """Each is looked for with the other mended."""
    for bug, other in (("chunk", "journal"), ("journal", "chunk")):
        if bug in which or not which:
            found = list(failures(other, range(1, 51)))
            print(f"{bug}: seeds {[run.seed for run in found if run.valid is False]} of 50 fail")
            small = splitbrain.shrink(next(run for run in found if run.valid is False))
            print(f"  the first shrinks to {small.faults} and {sum(small.ops.values())} operations")


def mended(first: str = "1", last: str = "100") -> None:
    left = failures("chunk+journal", range(int(first), int(last) + 1))
    print(
        f"both mended, seeds {first} to {last}: not valid are {[(r.seed, r.valid) for r in left]}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        globals()[sys.argv[1]](*sys.argv[2:])
    else:
        for part in (speed, memory, repeats, bugs, mended):
            part()
