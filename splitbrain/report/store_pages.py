"""The pages of a suite and of a whole store."""

import contextlib
import time
from pathlib import Path
from typing import Any

from splitbrain.errors import UsageError
from splitbrain.report.html import render
from splitbrain.store import files
from splitbrain.store.files import SUMMARY

INDEX = "index.html"
_MOST_LISTED = 500


def write_suite_page(directory: Path) -> Path:
    if not (directory / SUMMARY).exists():
        raise UsageError(f"{directory} has no summary yet; if it was killed, use `suite --resume`")
    summary = files.read_json(directory / SUMMARY)
    page = render("suite.html", suite=summary, started=_local(summary["started"]), place=directory)
    files.write(directory / files.REPORT, page.encode(errors="replace"))
    return directory / files.REPORT


def write_index(root: Path) -> Path:
    files.write(root / INDEX, index_page(root).encode(errors="replace"))
    return root / INDEX


def index_page(root: Path) -> str:
    suites = []
    for directory, night in files.nights(root):
        summary = _if_readable(directory / SUMMARY)
        suites.append(
            {"directory": directory.name, "started": _local(night["started"])}
            | {"name": night["name"], "summary": summary}
        )
    directories = sorted((path.parent for path in root.glob(f"*/{files.TEST}")), reverse=True)
    directories = [directory for directory in directories if not directory.is_symlink()]
    runs = [(each.name, _if_readable(each / files.RESULTS)) for each in directories[:_MOST_LISTED]]
    return render("store.html", suites=suites[:_MOST_LISTED], runs=runs, run_count=len(directories))


def _if_readable(path: Path) -> dict[str, Any] | None:
    with contextlib.suppress(UsageError):
        return files.read_json(path)
    return None


def _local(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
