"""Runs a stored test again, and compares the two histories."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from splitbrain.errors import unknown_name
from splitbrain.harness import store as run_store
from splitbrain.harness.clusters import Site
from splitbrain.harness.faults import vet_plan
from splitbrain.harness.progress import Progress
from splitbrain.harness.result import Result
from splitbrain.harness.runner import execute
from splitbrain.harness.spec import CLUSTERS, Spec
from splitbrain.history.history import History
from splitbrain.history.op import NEMESIS
from splitbrain.history.reading import read_history
from splitbrain.history.text import read_utf8


@dataclass(frozen=True)
class Comparison:
    code_changed: bool
    # None unless both runs were simulated.
    identical: bool | None
    # The index of the first operation that differs, and its line in the old and the new history.
    difference: tuple[int, str, str] | None = None
    # The old run was interrupted, and matches as far as it got.
    partial: bool = False

    def summary(self) -> dict[str, object]:
        first = self.difference and self.difference[0]
        return {
            "identical": self.identical,
            "first_difference": first,
            "code_changed": self.code_changed,
        }

    def sentences(self) -> list[str]:
        lines = ["The code has changed since the stored run."] if self.code_changed else []
        if self.identical is None:
            lines.append(
                "The plan and the invocations are the same; on a real cluster timing is not."
            )
        elif self.difference is None:
            extent = "as far as the interrupted run got" if self.partial else "byte for byte"
            lines.append(f"The history is identical to the stored one, {extent}.")
        else:
            index, old, new = self.difference
            lines += [
                f"The history differs from operation {index} on:",
                f"  stored: {old}",
                f"  now:    {new}",
            ]
            if not self.code_changed:
                lines.append(
                    "So the program is not deterministic. Look for the real clock, the `random`"
                    " module, id(), and loops over sets."
                )
        return lines


def replay(
    directory: str | Path, *, on: str | None = None, store: str | Path | None = None
) -> Result:
    """Run a stored test again, on its own cluster or another."""
    return execute(spec_to_replay(Path(directory), on), store)


def replay_and_compare(
    directory: Path,
    on: str | None,
    hosts: tuple[str, ...],
    into: Path,
    progress: Progress,
    site: Site,
) -> tuple[Result, Comparison]:
    # Resolved first, since the replay moves `latest`.
    directory = directory.resolve()
    spec = spec_to_replay(directory, on, hosts)
    stored = run_store.read_json(directory / run_store.TEST)
    changed = stored.get("code") != run_store.code_digest(spec)
    before = read_utf8(directory / run_store.HISTORY, []).splitlines()
    result = execute(spec, into, progress, site)
    if spec.on != "sim" or stored["on"] != "sim":
        return result, Comparison(changed, None)
    assert result.dir is not None
    after = (result.dir / run_store.HISTORY).read_bytes().splitlines()
    unfinished = not (directory / run_store.RESULTS).exists()
    for index, (old, new) in enumerate(itertools.zip_longest(before, after, fillvalue=b"")):
        if old != new:
            if unfinished and index >= len(before) - 1 and new.startswith(old):
                return result, Comparison(changed, True, partial=True)
            lines = (line.decode(errors="replace") or "(nothing)" for line in (old, new))
            return result, Comparison(changed, False, (index, next(lines), next(lines)))
    return result, Comparison(changed, True)


def spec_to_replay(directory: Path, on: str | None, hosts: tuple[str, ...] = ()) -> Spec:
    spec = run_store.read_spec(directory)
    # An option that the system has gained since the run takes its default.
    known = {**spec.new_workload().options, **spec.find_system().options}
    spec = replace(
        spec, options={name: each.default for name, each in known.items()} | dict(spec.options)
    )
    if hosts:
        spec = replace(spec, hosts=hosts, arguments=None)
    if on is not None and on != spec.on:
        if on not in CLUSTERS:
            raise unknown_name("cluster", on, CLUSTERS)
        spec = replace(spec, on=on, arguments=None)
        if any(fault._waits for fault in spec.plan):
            spec = _with_aims_as_times(spec, directory)
    vet_plan(spec, str(directory / run_store.TEST))
    return spec


def _with_aims_as_times(spec: Spec, directory: Path) -> Spec:
    """A real cluster cannot aim, so each aimed fault strikes where and when it did before."""
    struck = struck_faults(read_history(directory / run_store.HISTORY))
    plan = []
    for number, fault in enumerate(spec.plan):
        if not fault._waits:
            plan.append(fault)
        elif (strike := struck.get(number)) and strike.start < spec.time_limit:
            seconds = strike.seconds if fault.until and strike.seconds else fault.duration
            timed = replace(fault, at=None, until=None, start=strike.start, duration=seconds)
            plan.append(replace(timed, nodes=strike.nodes))
    return replace(spec, plan=tuple(plan))


class Strike(NamedTuple):
    """When a fault began in the plan's time, where, and for how long if it was seen to end."""

    start: float
    nodes: tuple[str, ...]
    seconds: float | None = None


def struck_faults(history: History) -> dict[int, Strike]:
    """Each fault that began, by its place in the plan."""
    origin = next((op.time or 0 for op in history if op.from_client), 0)
    struck: dict[int, Strike] = {}
    for op in history:
        if op.process == NEMESIS and op.f.startswith(("start-", "stop-")) and op.value["id"] >= 0:
            number, now = op.value["id"], max(0.0, ((op.time or 0) - origin) / 1e9)
            if op.f.startswith("start-"):
                struck[number] = Strike(now, tuple(op.value["nodes"]))
            else:
                struck[number] = struck[number]._replace(seconds=now - struck[number].start)
    return struck
