"""Helpers that many tests share."""

import json
import sys
from pathlib import Path
from typing import NamedTuple

from splitbrain import History
from splitbrain.cluster.assertions import Assertions
from splitbrain.cluster.sim.cluster import Physics, SimCluster

COMMAND = [sys.executable, "-m", "splitbrain"]
ROOT = Path(__file__).parent.parent
TOYS = ROOT / "tests" / "toys.py"


class Output(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


class Observer:
    def __init__(self):
        self.notes, self.crashes, self.broken = [], [], []
        self.assertions = Assertions(
            lambda *breach: self.broken.append(breach), lambda *_: None, int
        )

    def noted(self, node, kind, fields):
        self.notes.append((node, kind, fields))

    def crashed(self, node, traceback):
        self.crashes.append((node, traceback))


def simulate(main, script, nodes=("a", "b", "c"), options=None, seed=0, **physics):
    """Run `main` on each node and `script(cluster)` on the controller."""
    cluster = SimCluster(
        tuple(nodes), main, options or {}, Observer(), seed=seed, physics=Physics(**physics)
    )
    return cluster.run(lambda: script(cluster))


def steps(text):
    """'a x 1, r y 1 2' is an append of 1 to x and a read of y as [1, 2]."""
    parsed = []
    for f, key, *values in (step.split() for step in text.split(",")):
        numbers = [int(value) for value in values]
        if f == "g":
            parsed.append(["r", key, numbers[0] if numbers else None])
        else:
            parsed.append([{"a": "append"}.get(f, f), key, numbers if f == "r" else numbers[0]])
    return parsed


def transactions(*texts, concurrent=True, processes=None):
    """A history of transactions, all at once or one after another. 'fail: a x 1' fails."""
    pairs = []
    for number, text in enumerate(texts):
        kind, _, body = text.rpartition(":")
        common = {"process": processes[number] if processes else number, "f": "txn"}
        if kind == "final":
            kind, common["phase"] = "ok", "final"
        asked = [[f, key, None if f == "r" else value] for f, key, value in steps(body)]
        done = steps(body) if kind in ("", "ok") else asked
        pairs.append(
            (
                {"type": "invoke", "value": asked, **common},
                {"type": kind or "ok", "value": done, **common},
            )
        )
    if concurrent:
        return History([pair[side] for side in (0, 1) for pair in pairs])
    return History([op for pair in pairs for op in pair])
