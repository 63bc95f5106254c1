"""Finds the history in a directory of ours, Jepsen's, Maelstrom's or etcd's."""

from pathlib import Path

from splitbrain.errors import UsageError

# The most faithful first.
_NAMES = (
    "history.jsonl",
    "history.edn",
    "history.json",
    "history.csv",
    "history.txt",
    "jepsen.log",
)
_LINKS = ("latest", "current")
_RUNS_NAMED = 3


def history_files(directory: Path) -> list[Path]:
    """One file, or one for each of etcd's clients."""
    run = run_directory(directory)
    if not (found := _files_in(run)):
        runs = [str(each) for each in _runs_below(run)]
        if runs:
            named = ", ".join(runs[-_RUNS_NAMED:])
            raise UsageError(f"{directory} holds {len(runs)} runs: name one, such as {named}")
        raise UsageError(f"{directory} holds no history: none of {', '.join(_NAMES)}")
    return found


def run_directory(directory: Path) -> Path:
    """A store stands for its latest run, or its only one."""
    if _files_in(directory):
        return directory
    runs = [directory / link for link in _LINKS if _files_in(directory / link)][:1]
    runs = runs or _runs_below(directory)
    return runs[0] if len(runs) == 1 else directory


def _runs_below(directory: Path) -> list[Path]:
    below = (*directory.glob("*/"), *directory.glob("*/*/"))
    return sorted({each.resolve(): each for each in below if _files_in(each)}.values())


def _files_in(directory: Path) -> list[Path]:
    paths = (directory / (name + ending) for name in _NAMES for ending in ("", ".gz"))
    try:
        present = [path for path in paths if path.is_file()]
        # A test that crashed leaves an empty history beside a log that has its operations.
        filled = [path for path in present if path.stat().st_size]
        return (filled or present)[:1] or sorted(directory.glob("client-*/operations.json"))
    except OSError:
        return []
