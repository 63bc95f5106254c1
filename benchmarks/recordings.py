"""Recordings of Docker runs: recordings.py record STORE | replay STORE | cost.

`replay` is meant for a copy of the store, and another version of Python.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import SPLITBRAIN

OTHERS = ("commit", "twophase", "replicated", "lazy", "isis")
# Each life logs its processor time now and then, and the untaped system writes no input down.
METERED = """
import asyncio, time
from splitbrain.protocols.vr.system import Vr

class Taped(Vr):
    async def main(self, node):
        async def meter():
            while True:
                await asyncio.sleep(1)
                node.log(f"processor {time.process_time()}")
        node.spawn(meter())
        await super().main(node)

class Untaped(Taped):
    async def main(self, node):
        node._tape._room = -1
        await super().main(node)
"""


def splitbrain(*words):
    began = time.monotonic()
    done = subprocess.run([*SPLITBRAIN, *map(str, words), "--json"], stdout=subprocess.PIPE)
    return json.loads(done.stdout), time.monotonic() - began


def record(store, runs, time_limit):
    for system, seed in [*(("vr", seed) for seed in runs), *((each, 1) for each in OTHERS)]:
        flags = "--on", "docker", "--nemesis", "all", "--seed", seed, "--store", store
        result, seconds = splitbrain("run", system, *flags, "--time-limit", time_limit)
        print(f"{system}, seed {seed}: valid {result['valid']}, {seconds:.0f} s", flush=True)


def replay(store):
    for test in sorted(store.glob("2*/results.json")):
        last = (test.parent / "history.jsonl").read_text().splitlines()[-1]
        with tempfile.TemporaryDirectory() as scratch:
            result, seconds = splitbrain("replay", "--recorded", test.parent, "--store", scratch)
        print(
            f"{test.parent.name} on Python {sys.version.split()[0]}: identical"
            f" {result['identical']}, {result['inputs']:,} inputs in {seconds:.1f} s; the history"
            f" lasts {json.loads(last)['time'] / 1e9:.1f} s",
            flush=True,
        )


def cost(systems, rounds):
    """Processor time of all nodes for each operation, with no faults."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "metered.py").write_text(METERED)
        for system in systems * rounds:
            flags = "--on", "docker", "--nemesis", "none", "--seed", 1, "--time-limit", 12
            # With a long timeout, a busy machine starts no view change that would swamp the figure.
            flags += "--option", "timeout=2"
            result, _ = splitbrain(
                "run", f"{scratch}/metered.py:{system}", *flags, "--store", scratch
            )
            spent = 0.0
            for log in Path(result["dir"], "logs").iterdir():
                lines = [line for line in log.read_text().splitlines() if " processor " in line]
                spent += float(lines[10].split()[-1]) - float(lines[0].split()[-1])
            print(f"{system}: {spent:.3f} s in 10 s of load, {result['ops']}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("record", "replay", "cost"))
    parser.add_argument("store", type=Path, nargs="?", default=Path("store"))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--systems", nargs="+", default=["Taped", "Untaped"])
    parser.add_argument("--time-limit", type=float, default=20)
    asked = parser.parse_args()
    if asked.part == "record":
        record(asked.store, range(1, 1 + (asked.runs or 10)), asked.time_limit)
    elif asked.part == "replay":
        replay(asked.store)
    else:
        cost(asked.systems, asked.runs or 3)
