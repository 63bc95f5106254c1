"""What changed from one night to the next."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.harness.request import Request, draw
from splitbrain.store import files
from splitbrain.store.files import SUMMARY
from splitbrain.store.runs import read_spec
from splitbrain.store.spec import Spec

Summary = dict[str, Any]

_MOST_RETRIED = 20
_NEVER_DRAWN = ("on", "bug", "workload", "nodes", "hosts", "consistency_models", "allow", "rate")
_DRAWN_UNLESS_ASKED = ("concurrency", "plan")


def earlier_summaries(root: Path, name: str, before: float) -> Iterator[Summary]:
    for directory, night in files.nights(root, name):
        if night["started"] < before and (directory / SUMMARY).exists():
            yield files.read_json(directory / SUMMARY)


def seeds_that_failed(root: Path, name: str, before: float) -> dict[str, list[int]]:
    """By cell, the most recent first."""
    seeds: dict[str, dict[int, None]] = {}
    for summary in earlier_summaries(root, name, before):
        for cell in summary["cells"]:
            for kind, group in cell["groups"].items():
                if not group["expected"] or kind != "unknown":
                    seeds.setdefault(cell["name"], {}).update(dict.fromkeys(group["seeds"]))
    return {cell: list(each)[:_MOST_RETRIED] for cell, each in seeds.items()}


def runs_that_failed(root: Path, name: str, before: float) -> dict[str, dict[str, str]]:
    """By cell and seed, the latest stored run of each failure, as a path from the store's root."""
    runs: dict[str, dict[str, str]] = {}
    for summary in earlier_summaries(root, name, before):
        for cell in summary["cells"]:
            for first in (group["first"] for group in cell["groups"].values()):
                if first["dir"]:
                    path = f"{summary['directory']}/{first['dir']}"
                    runs.setdefault(cell["name"], {}).setdefault(str(first["seed"]), path)
    return runs


def stored_test(directory: Path, request: Request) -> Spec | None:
    """A stored run's test with today's files, unless it is gone or the cell has changed."""
    try:
        old = read_spec(directory)
        new = draw(replace(request, seed=old.seed))
    except UsageError:
        return None
    asked = [name for name in _DRAWN_UNLESS_ASKED if getattr(request, name) is not None]
    is_same = (
        all(getattr(old, name) == getattr(new, name) for name in (*_NEVER_DRAWN, *asked))
        and all(old.options.get(name) == new.options[name] for name in request.options)
        and _names(old) == _names(new)
        and old.time_limit <= new.time_limit
    )
    options = {name: old.options.get(name, value) for name, value in new.options.items()}
    today = replace(old, system=new.system, nemeses=new.nemeses, project=new.project)
    today = replace(today, options=options, drawn_plan=old.has_drawn_plan)
    return (new if today == new else replace(today, arguments=None)) if is_same else None


def _names(spec: Spec) -> list[str]:
    return [reference.rpartition("/")[2] for reference in (spec.system, *spec.nemeses)]


def add_changes(summary: Summary, root: Path) -> None:
    """Mark each problem with the night since which it has stood, and list what was mended.

    A cell is compared with the last night on which it ran.
    """
    previous: dict[str, dict[str, Any]] = {}
    wanted = {cell["name"] for cell in summary["cells"]}
    for earlier in earlier_summaries(root, summary["name"], summary["started"]):
        for cell in earlier["cells"]:
            if cell["counts"] and (earlier["finished"] or set(cell["problems"]) - {"not found"}):
                previous.setdefault(cell["name"], cell)
        if wanted <= previous.keys():
            break
    for cell in summary["cells"]:
        old = previous.get(cell["name"], {}).get("since", {})
        cell["since"] = {kind: old.get(kind, summary["directory"]) for kind in cell["problems"]}
        settled = summary["finished"] and cell["counts"]
        cell["mended"] = {
            k: since for k, since in old.items() if settled and k not in cell["problems"]
        }
