"""What changed from one night to the next."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splitbrain.store import files
from splitbrain.store.files import SUMMARY

Summary = dict[str, Any]

_MOST_RETRIED = 20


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
