"""What the command line prints. Verdicts go to standard output, all else to standard error."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.report.text import explanation, plain

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Validity, Verdict
    from splitbrain.harness.result import Run

BAD_INPUT, CRASHED = 254, 255

_WORDS = {True: ("valid", 32), False: ("INVALID", 31), "unknown": ("UNKNOWN", 33)}


def exit_code(verdicts: Iterable[Validity]) -> int:
    seen = list(verdicts)
    return 1 if False in seen else 2 if "unknown" in seen else 0


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(plain(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def complain(text: str) -> None:
    print(f"splitbrain: {plain(text)}", file=sys.stderr, flush=True)


def emit(record: Mapping[str, Any]) -> None:
    print(json.dumps(record, default=str), flush=True)


def headline(valid: Validity, text: str) -> None:
    word, colour = _WORDS[valid]
    print(f"\x1b[1;{colour}m{word}\x1b[0m" if sys.stdout.isatty() else word, end="")
    say(f": {text}")


def explain(verdict: Verdict) -> None:
    for line in explanation(verdict):
        say(f"  {line}".replace("\n", "\n    "))


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items()) or "none"


def show_briefly(summary: Mapping[str, Any]) -> None:
    ops, faults = _counted(summary["ops"]), _counted(summary["faults"])
    headline(summary["valid"], f"seed {summary['seed']}: {ops}; faults: {faults}")


def show_result(result: Run) -> None:
    from splitbrain.store.files import REPORT
    from splitbrain.store.spec import commands, title_of

    ops, faults = _counted(result.ops), _counted(result.faults)
    headline(result.valid, title_of(result.spec))
    explain(result.verdict)
    say(f"  operations: {ops}")
    stats = result.verdict.stats
    closing = f"; a closing {stats['closing']} of every node" if "closing" in stats else ""
    say(f"  faults:     {faults}{closing}")
    if late := stats.get("late_seconds"):
        say(f"  late by:    {late['median']:.3f} s at the median, {late['worst']:.3f} s at worst")
    say(f"  stalled:    at most {stats['longest_stall_seconds']:.2f} s with no success")
    for warning in result.warnings:
        say(f"  warning:    {warning}".replace("\n", "\n    "))
    for name, command in commands(result.spec, result.dir).items():
        say(f"  {name + ':':<11} {command}")
    if result.dir is not None:
        say(f"  report:     {result.dir / REPORT}")


@contextlib.contextmanager
def status_line(title: str, *, quiet: bool = False) -> Iterator[StatusLine]:
    """A bar on a terminal, and a line for each phase elsewhere."""
    # What a simulated program prints must not mix with the verdicts.
    with contextlib.redirect_stdout(sys.stderr):
        if quiet:
            yield SILENT
        elif sys.stderr.isatty():
            with _Bar(title) as bar:
                yield bar
        else:
            yield _Lines(title)


class _Lines(StatusLine):
    def __init__(self, title: str) -> None:
        # Held back until something happens, so that an early error is the only line.
        self._title = f"{title}\n"

    def phase(self, text: str) -> None:
        print(plain(f"{self._title}  {text}"), file=sys.stderr, flush=True)
        self._title = ""


class _Bar(StatusLine):
    def __init__(self, title: str) -> None:
        from rich import progress
        from rich.console import Console

        text = progress.TextColumn("{task.description}", markup=False)
        console = Console(stderr=True)
        name = progress.TextColumn("{task.fields[title]}", markup=False)
        self._display = progress.Progress(
            name,
            progress.BarColumn(20),
            text,
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("starting", total=1, title=plain(title))

    def __enter__(self) -> StatusLine:
        self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.stop()

    def phase(self, text: str) -> None:
        self._display.update(self._task, description=plain(text))

    def advance(self, share: float, outcomes: Mapping[str, int]) -> None:
        counts = ", ".join(
            f"{count} {kind}" for kind, count in outcomes.items() if kind != "invoke"
        )
        self._display.update(self._task, completed=share, description=counts)
