"""The share of mechanical mutants that plain seeds and `hunt` find, against processor seconds.

mutants.py SYSTEM [--half published] [--first 0] [--count 1000] [--budget 60] [--record FILE]

Change the search only by what the tuning half shows. With --record, a run adds to the file and
skips what is in it, and the table covers all of it.
"""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

from mutation import Mutant, install, mutants

import splitbrain
from splitbrain.harness.request import Request
from splitbrain.search.hunt import hunt

# A twophase mutant is tried under the concurrency control that runs its file.
_CONTROLS = {"timestamps.py": "timestamp", "optimistic.py": "optimistic"}


def trial(mutant: Mutant, system: str, budget: float) -> dict[str, object]:
    options = {"reads": "lease"} if "lease" in f"{mutant.file}{mutant.before}" else {}
    if mutant.system == "twophase":
        options = {"control": _CONTROLS.get(mutant.file, "locking")}
    try:
        calm = splitbrain.run(system, seed=1, nemesis="none", time_limit=4, options=options)
    except Exception:
        return {"set_aside": True}
    if not calm:
        return {"set_aside": True}
    first, found = int(mutant.digest[:6], 16), dict[str, object]()
    began, seed = time.process_time(), first
    while "seeds" not in found and time.process_time() - began < budget:
        if (result := splitbrain.run(system, seed=seed, options=options)).valid is False:
            found |= {"seeds": time.process_time() - began, "as": result.anomaly_types}
        seed += 1
    catch = hunt(Request(system=system, seed=first, options=options), budget)
    if catch.run.valid is False:
        found |= {"hunt": catch.seconds, "as": catch.run.anomaly_types}
    return found | {"set_aside": False}


def show(records: list[dict], budget: float) -> None:
    kept = [record for record in records if not record["set_aside"]]
    print(f"{len(records)} mutants, of which {len(records) - len(kept)} fail with no fault")
    for seconds in (budget / 8, budget / 4, budget / 2, budget):
        counts = (sum(r.get(way, 1e9) <= seconds for r in kept) for way in ("seeds", "hunt"))
        print("within {:4g} s: seeds {}, hunt {}, of {}".format(seconds, *counts, len(kept)))
    slow = [r for r in kept if r.get("seeds", 1e9) > min(10, budget / 4) and "as" in r]
    if ratios := [r.get("hunt", budget) / r.get("seeds", budget) for r in slow]:
        print(f"on the {len(slow)} slow ones, hunt takes {statistics.median(ratios):.2f} as long")
    for record in kept:
        if "as" not in record:
            print("survived:", record["mutant"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", choices=("vr", "twophase"))
    parser.add_argument("--half", choices=("tuning", "published"), default="published")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--budget", type=float, default=60)
    parser.add_argument("--record", type=Path)
    asked = parser.parse_args()
    half = [mutant for mutant in mutants(asked.system) if mutant.half == asked.half]
    print(f"the {asked.half} half has {len(half)} mutants")
    kept = asked.record.read_text() if asked.record and asked.record.exists() else ""
    records = [json.loads(line) for line in kept.splitlines()]
    with tempfile.TemporaryDirectory() as scratch:
        for mutant in half[asked.first :][: asked.count]:
            if all(record["mutant"] != str(mutant) for record in records):
                outcome = trial(mutant, install(mutant, Path(scratch)), asked.budget)
                records.append({"mutant": str(mutant), **outcome})
                print(records[-1], flush=True)
                if asked.record:
                    asked.record.write_text("".join(f"{json.dumps(r)}\n" for r in records))
    show(records, asked.budget)


if __name__ == "__main__":
    main()
