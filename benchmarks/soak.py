"""Correct `vr` under `--nemesis all`, going round its workloads and options.

soak.py [FIRST_SEED] [COUNT] [TIME_LIMIT]
"""

import sys
from collections import Counter

import splitbrain
from splitbrain.protocols.vr.system import Vr

# Five of them, and seven workloads, so that every pair comes round.
OPTIONS = (
    {},
    {"storage": "volatile"},
    {"reads": "lease"},
    {"cohorts": 5},
    {"storage": "volatile", "reads": "lease", "cohorts": 5},
)


def main(first: int = 1, count: int = 2000, time_limit: int = 20) -> int:
    verdicts = Counter[object]()
    for seed in range(first, first + count):
        workload, options = Vr.workloads[seed % len(Vr.workloads)], OPTIONS[seed % len(OPTIONS)]
        result = splitbrain.run(
            "vr", seed=seed, workload=workload, options=options, time_limit=time_limit
        )
        verdicts[result.valid] += 1
        if not result:
            print(seed, workload, options, result.anomaly_types, result.verdict.doubts, flush=True)
    print(dict(verdicts))
    return verdicts[True] != count


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
