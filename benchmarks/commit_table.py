"""Prints the table of docs/systems/commit.md, and fails if the theorem and the runs disagree."""

import sys

from splitbrain.harness.request import Request, draw
from splitbrain.protocols.commit.analysis import analyse, cost
from splitbrain.protocols.commit.quorums import quorums_of
from splitbrain.protocols.commit.tables import Table, table_of
from splitbrain.search.explore import CRASH, CRASH_PAIR, PARTITION, Exploration, explore

# Protocol, topology, termination, and the sites to explore: a tree needs four to have a middle.
VARIANTS = (
    ("2pc", "central", "central", 3),
    ("2pc", "decentralized", "central", 3),
    ("4pc", "central", "central", 3),
    ("3pc", "central", "central", 3),
    ("3pc", "hierarchical", "central", 4),
    ("3pc", "ring", "progressive", 3),
    ("3pc", "decentralized", "decentralized", 3),
    ("quorum", "central", "central", 3),
    ("e3pc", "central", "central", 3),
)
SITES_FOR_COST = 5
HEADINGS = (
    "Protocol",
    "Messages",
    "Rounds",
    "Global states",
    "Theorem",
    "One crash",
    "Two crashes",
    "Partition",
    "Runs",
)


def table_for(options: dict[str, str], sites: int) -> Table:
    spec = draw(Request(system="commit", options=options, nodes=sites, seed=1))
    return table_of(spec.options, spec.nodes, quorums_of(spec.options, spec.nodes))


def cell(found: Exploration, family: str) -> str:
    types = found.anomaly_types(family)
    if unsafe := [kind for kind in types if kind != "blocked"]:
        return f"**{', '.join(unsafe)}**"
    return "safe, blocks" if types else "safe"


def main() -> int:
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    problems = []
    for protocol, topology, termination, sites in VARIANTS:
        options = {"protocol": protocol, "topology": topology, "termination": termination}
        name = f"`{protocol}` {topology}"
        theory = analyse(table_for(options, sites))
        # Every protocol is held to not blocking, to see which do.
        models = "nonblocking-atomic-commit"
        found = explore(
            Request(system="commit", options=options, nodes=sites, consistency_models=models)
        )
        blocking = [
            crashes
            for crashes, family in enumerate((CRASH, CRASH_PAIR), 1)
            if "blocked" in found.anomaly_types(family)
        ]
        if theory.can_block != bool(blocking) or any(n <= theory.resilience for n in blocking):
            problems.append(f"{name}: the theorem and the runs disagree")
        problems += [f"{name}: {doubt}" for doubt in found.doubts]
        theorem = f"can block, {theory.resilience}-resilient" if theory.can_block else "nonblocking"
        cells = (
            name,
            *cost(table_for(options, SITES_FOR_COST)),
            len(theory.reachable),
            theorem,
            *(cell(found, family) for family in (CRASH, CRASH_PAIR, PARTITION)),
            found.tried.total(),
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
