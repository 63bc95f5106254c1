"""What a seed of `vr` and a first run cost, against an earlier release: against_release.py PYTHON.

PYTHON is the interpreter of an environment that has that release installed.
"""

import statistics
import subprocess
import sys
import tempfile

from measure import whole_process

SEEDS = """
import time, splitbrain
splitbrain.run("vr", seed=0, time_limit=1)
began = time.process_time()
commits = sum(splitbrain.run("vr", seed=seed).ops["ok"] for seed in range(1, 21))
print((time.process_time() - began) / 20, commits / 20)
"""
FIRST_RUN = "-P -m splitbrain run vr --seed 1 --time-limit 0.2 --nemesis none --store"


def costs(python, store):
    seconds, commits = map(float, subprocess.check_output([python, "-P", "-c", SEEDS]).split())
    starts = [whole_process([python, *FIRST_RUN.split(), store]).seconds for _ in range(3)]
    return seconds, commits, statistics.median(starts)


if __name__ == "__main__":
    pythons = {"release": sys.argv[1], "ours": sys.executable}
    with tempfile.TemporaryDirectory() as store:
        # In turns, since a shared machine's speed drifts.
        turns = [{name: costs(each, store) for name, each in pythons.items()} for _ in range(3)]
    for name in pythons:
        seconds, commits, start = map(min, zip(*(turn[name] for turn in turns), strict=True))
        print(
            f"{name}: {seconds:.3f} s and {commits:.0f} commits a seed,"
            f" {1000 * seconds / commits:.2f} ms a commit; a run of 0.2 s takes {start:.2f} s"
        )
