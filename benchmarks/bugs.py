"""How soon `--nemesis all` finds each planted bug, and with --shrink how small the failure gets.

bugs.py [SYSTEM] [--bug NAME]... [--starts 5] [--most 300] [--shrink]
bugs.py [SYSTEM] [--bug NAME]... [--starts 5] --hunt SECONDS
"""

import argparse
import statistics
import time

import splitbrain
from splitbrain.harness.registry import find_system
from splitbrain.harness.request import Request
from splitbrain.search.hunt import hunt


def plain_seeds(
    system: str, bug: str, first: int, most: int
) -> tuple[int, float, splitbrain.Result | None]:
    began = time.process_time()
    for tried in range(1, most + 1):
        result = splitbrain.run(system, bug=bug, seed=first + tried - 1)
        if result.valid is False:
            return tried, time.process_time() - began, result
    return most + 1, time.process_time() - began, None


def hunted(system: str, bug: str, first: int, budget: float) -> str:
    catch = hunt(Request(system=system, bug=bug, seed=first), budget)
    return f"{catch.seconds:.1f} s" if catch.run.valid is False else f">{budget:g} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", nargs="?", default="vr")
    parser.add_argument("--bug", action="append")
    parser.add_argument("--starts", type=int, default=5)
    parser.add_argument("--most", type=int, default=300)
    parser.add_argument("--shrink", action="store_true")
    parser.add_argument("--hunt", type=float, help="hunt for so many processor seconds instead")
    arguments = parser.parse_args()
    medians, shrunk = [], []
    for bug in arguments.bug or find_system(arguments.system).bugs():
        starts = range(1, 1000 * arguments.starts, 1000)
        if arguments.hunt:
            times = (hunted(arguments.system, bug, first, arguments.hunt) for first in starts)
            print(f"{bug:<22}", *times, flush=True)
            continue
        hunts = [plain_seeds(arguments.system, bug, first, arguments.most) for first in starts]
        seeds = [tried if found is not None else f">{arguments.most}" for tried, _, found in hunts]
        medians.append(statistics.median(tried for tried, _, _ in hunts))
        seconds = statistics.median(spent for _, spent, _ in hunts)
        line = f"{bug:<22} median {medians[-1]:>5g} seeds, {seconds:5.1f} s  {seeds}"
        failure = next((found for _, _, found in hunts if found is not None), None)
        if failure is not None:
            line += f"  {failure.anomaly_types[-1]}"
        if arguments.shrink and failure is not None:
            began = time.process_time()
            small = splitbrain.shrink(failure)
            shrunk.append(
                (len(small.spec.plan), sum(small.ops.values()), time.process_time() - began)
            )
            line += "  shrunk to {} faults, {} operations in {:.0f} s".format(*shrunk[-1])
        print(line, flush=True)
    if medians:
        middle_bug = statistics.median(medians)
        print(f"the median bug takes {middle_bug:g} seeds, the hardest {max(medians):g}")
    if shrunk:
        middle = (statistics.median(column) for column in zip(*shrunk, strict=True))
        print("the median shrunk run: {:g} faults, {:g} operations, {:.0f} s".format(*middle))


if __name__ == "__main__":
    main()
