"""What a run did, as short texts that other runs may share, and when it first did each."""

from collections.abc import Iterator

from splitbrain.checkers.assertions import HAPPENED
from splitbrain.cluster.probes import place_of
from splitbrain.harness.result import Run
from splitbrain.harness.sandbox import Survey
from splitbrain.history.op import NEMESIS


def features_of(run: Run, coverage: Survey) -> dict[str, tuple[float, str]]:
    """By feature, the seconds into the load and the node."""
    origin = next((op.time or 0 for op in run.history if op.from_client), 0) / 1e9
    found: dict[str, tuple[float, str]] = {}
    for time, node, feature in _events(run):
        found.setdefault(feature, (time / 1e9 - origin, node))
    for probe, (when, node) in coverage.first_runs.items():
        file, _, text = place_of(probe)
        found.setdefault(f"{file}: {text}", (when - origin, node))
    return found


def _events(run: Run) -> Iterator[tuple[int, str, str]]:
    """Each note, alone and after what last befell its node: another note, or a fault."""
    events: list[tuple[int, str, str]] = []
    for note in run.notes:
        detail = note["fields"].get("claim" if note["kind"] == HAPPENED else "role", "")
        events.append((note["time"], note["node"], f"{note['kind']} {detail}".strip()))
    for op in run.history:
        if op.process == NEMESIS and op.f.startswith("start-") and op.value["id"] >= 0:
            events += [(op.time or 0, node, op.f) for node in op.value["nodes"][:1]]
    last: dict[str, str] = {}
    for time, node, what in sorted(events):
        if not what.startswith("start-"):
            yield time, node, what
            yield time, node, f"{what}, after {last.get(node)}"
        last[node] = what
