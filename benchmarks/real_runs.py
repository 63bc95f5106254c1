"""How truthfully `vr` runs in Docker: real_runs.py timing [--busy] | bugs."""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FOUND_AT_ONCE = [
    "no-force",
    "early-unlock",
    "loose-compatible",
    "abort-inherited",
    "prepare-aborted",
    "leaky-subaction",
    "never-queries",
]


def run(*flags):
    """The result, the history, and by the clock: when the load began and when all was over."""
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "splitbrain", "run", "vr", "--on", "docker", "--json"]
        began, history = time.monotonic(), Path(store, "latest", "history.jsonl")
        process = subprocess.Popen([*command, "--store", store, *flags], stdout=subprocess.PIPE)
        while process.poll() is None and not (history.exists() and history.stat().st_size):
            time.sleep(0.02)
        loaded = time.monotonic() - began
        result = json.loads(process.communicate()[0])
        over = time.monotonic() - began
        lines = [json.loads(line) for line in history.read_text().splitlines()]
        # The history's clock starts when every node serves.
        return result, lines, loaded - lines[0]["time"] / 1e9, over


@contextlib.contextmanager
def busy_cores(count):
    spinners = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def timing(seeds, time_limit):
    delays, shares, starts, extras = [], [], [], []
    for seed in seeds:
        result, lines, start, over = run("--seed", str(seed), "--time-limit", str(time_limit))
        worst = {}
        for value in (line["value"] for line in lines if line["process"] == "nemesis"):
            if isinstance(value, dict) and "late" in value:
                worst[value["id"]] = max(value["late"], worst.get(value["id"], 0))
        delays += worst.values()
        shares.append(result["ops"]["ok"] / sum(result["ops"].values()))
        starts.append(start)
        extras.append(over - time_limit)
        print(
            f"seed {seed}: valid {result['valid']}, {shares[-1]:.0%} committed, late"
            f" {result['late_seconds']}, serving after {start:.1f} s, {extras[-1]:.1f} s extra",
            *result["doubts"],
            flush=True,
        )
    print(f"{len(delays)} faults, 95% within {statistics.quantiles(delays, n=20)[-1]:.3f} s")
    print(f"committed: median {statistics.median(shares):.0%}, worst {min(shares):.0%}")
    print(f"serving: median {statistics.median(starts):.1f} s, worst {max(starts):.1f} s")
    print(f"extra: median {statistics.median(extras):.1f} s, worst {max(extras):.1f} s")


def bugs(first_seed):
    for bug in FOUND_AT_ONCE:
        for tries, seed in enumerate(range(first_seed, first_seed + 3), 1):
            result = run("--bug", bug, "--seed", str(seed), "--time-limit", "40")[0]
            if result["valid"] is False:
                print(f"{bug}: run {tries}, {', '.join(result['anomaly_types'][:3])}", flush=True)
                break
        else:
            print(f"{bug}: not found", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("timing", "bugs"))
    parser.add_argument("--busy", action="store_true", help="keep every core busy meanwhile")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=10)
    asked = parser.parse_args()
    with busy_cores(os.cpu_count() * asked.busy):
        if asked.part == "bugs":
            bugs(asked.seed)
        else:
            timing(range(asked.seed, asked.seed + asked.runs), 20)
