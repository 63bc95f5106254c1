"""A correct protocol under `--nemesis all`, going round its workloads and options.

soak.py [SYSTEM] [--first 1] [--seeds 500] [--hunt SECONDS]
"""

import argparse
import sys
from collections import Counter

import splitbrain
from splitbrain.harness.registry import find_system, workloads_by_name
from splitbrain.harness.request import Request
from splitbrain.harness.runner import execute
from splitbrain.search.hunt import hunt

# Their number shares no factor with that of the workloads, so every pair comes round.
OPTIONS = {
    "vr": [
        {},
        {"storage": "volatile"},
        {"reads": "lease"},
        {"cohorts": 5},
        {"storage": "volatile", "reads": "lease", "cohorts": 5},
    ],
    "twophase": [
        {},
        {"control": "timestamp"},
        {"control": "optimistic"},
        {"nested-commit": "hierarchic"},
    ],
    "commit": [{"protocol": each} for each in ("2pc", "3pc", "4pc", "quorum", "e3pc")],
    "replicated": [
        {"scheme": s, "reads": r} for s in ("passive", "active") for r in ("primary", "backup")
    ],
    "lazy": [{}],
    "isis": [{}],
}


def seeds(name: str, first: int, count: int):
    system = find_system(name)
    for seed in range(first, first + count):
        options = OPTIONS[name][seed % len(OPTIONS[name])]
        defaults = {key: option.default for key, option in system.options.items()}
        workloads = list(workloads_by_name(system.workloads_for(defaults | options)))
        yield splitbrain.run(
            name, seed=seed, workload=workloads[seed % len(workloads)], options=options
        )


def hunts(name: str, first: int, seconds: float):
    for seed, options in enumerate(OPTIONS[name], first):
        catch = hunt(Request(system=name, seed=seed, options=options), seconds / len(OPTIONS[name]))
        print(name, options, catch.runs, "runs; never:", catch.untested.never_happened, flush=True)
        yield catch.run


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", nargs="?", default="vr", choices=OPTIONS)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--hunt", type=float, help="hunt for so many processor seconds instead")
    asked, verdicts = parser.parse_args(), Counter[object]()
    tries, amount = (hunts, asked.hunt) if asked.hunt else (seeds, asked.seeds)
    for run in tries(asked.system, asked.first, amount):
        verdicts[run.valid] += 1
        if not run:
            kept = execute(run.spec, "store").dir if run.valid is False else run.seed
            print(
                kept,
                run.spec.workload,
                run.spec.options,
                run.anomaly_types,
                run.verdict.doubts,
                flush=True,
            )
    print(asked.system, dict(verdicts))
    return set(verdicts) != {True}


if __name__ == "__main__":
    sys.exit(main())
