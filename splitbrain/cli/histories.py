"""The commands for histories that already exist."""

from __future__ import annotations

import contextlib
import json
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from splitbrain.checkers.premise import no_collections
from splitbrain.cli import console, flags
from splitbrain.errors import ClusterError, UsageError

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict

_Fields = Annotated[
    list[str] | None,
    Option(metavar="OURS=THEIRS", help="The file's name for a field: process=client. Repeatable."),
]


def check(
    files: Annotated[
        list[str],
        Argument(metavar="FILE...", help="Histories or run directories. - is standard input."),
    ],
    model: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A name from `splitbrain list`, or file.py:model. Default: guessed.",
        ),
    ] = None,
    consistency_models: flags.Models = None,
    allow: flags.Allow = None,
    independent: Annotated[bool, Option("--independent", help="Values are [key value].")] = False,
    initial: Annotated[
        str | None, Option(metavar="JSON", help="The initial state: a value, or a map by key.")
    ] = None,
    option: flags.Pairs = None,
    field: _Fields = None,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Write a report.")] = None,
    as_json: flags.AsJson = False,
) -> int:
    """Judge histories: EDN, JSON, JSON Lines, CSV, history.txt or a Jepsen log, perhaps gzipped.

    Example: splitbrain check history.edn --consistency-models snapshot-isolation
    """
    if report is not None and len(files) > 1:
        raise UsageError("--report takes one history")
    try:
        start = None if initial is None else json.loads(initial)
    except ValueError:
        raise UsageError(
            f"--initial takes JSON, such as 0 or '\"text\"', not {initial!r}"
        ) from None
    how = {"model": model, "consistency_models": consistency_models, "independent": independent}
    settings = how | {"initial": start, "allow": allow, "options": flags.parse_pairs(option)}
    settings["fields"] = _parse_fields(field)
    outcomes, trouble = [], 0
    for file in files:
        try:
            verdict, warnings = _check_one(file, settings, report)
        except UsageError as error:
            message = str(error) if file in str(error) else f"{file}: {error}"
            console.complain(message)
            trouble = console.BAD_INPUT
            if as_json:
                console.emit({"file": file, "error": message})
            continue
        outcomes.append(verdict.valid)
        for warning in warnings:
            console.complain(f"warning: {warning}")
        if as_json:
            console.emit({"file": file, **verdict.as_record(), "warnings": warnings})
        else:
            checked = f" as {verdict.stats['model']}" if verdict.stats.get("model") else ""
            console.headline(verdict.valid, file + checked)
            console.explain(verdict)
    return trouble or console.exit_code(outcomes)


@no_collections()
def _check_one(
    file: str, settings: dict[str, Any], report: Path | None
) -> tuple[Verdict, list[str]]:
    from splitbrain.harness.check import check as check_history
    from splitbrain.harness.check import reopen_run
    from splitbrain.history.reading import read_history

    if (result := reopen_run(file, **settings)) is not None:
        if report is not None:
            with _users_file():
                result.write_report(report)
        return result.verdict, result.history.warnings
    history = read_history(file, settings["fields"])
    verdict = check_history(history, **{k: v for k, v in settings.items() if k != "fields"})
    if report is not None:
        from splitbrain.report.run_page import RunPage
        from splitbrain.store.files import write

        command = {"check": shlex.join(["splitbrain", *sys.argv[1:]])}
        page = RunPage(file, {str(verdict.stats["model"]): verdict}, history, command)
        with _users_file():
            write(report, page.html().encode(errors="replace"))
    return verdict, history.warnings


def _parse_fields(pairs: list[str] | None) -> dict[str, str]:
    fields: dict[str, str] = {}
    for pair in pairs or ():
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not theirs:
            raise UsageError(f"--field takes OURS=THEIRS, such as process=client, not {pair!r}")
        fields[ours] = f"{fields[ours]},{theirs}" if ours in fields else theirs
    return fields


@contextlib.contextmanager
def _users_file() -> Iterator[None]:
    """A file that the user named and that cannot be written is a bad argument."""
    try:
        yield
    except ClusterError as error:
        raise UsageError(str(error)) from None


def convert(
    source: Annotated[str, Argument(metavar="IN", help="A history. - is standard input.")],
    target: Annotated[
        Path, Argument(metavar="OUT", help="Ends in .edn, .json or .jsonl, then perhaps .gz.")
    ],
    field: _Fields = None,
) -> int:
    """Write a history in another format. The EDN is what Elle reads.

    Example: splitbrain convert store/latest/history.jsonl history.edn
    """
    from splitbrain.history.reading import read_history
    from splitbrain.history.writing import dump_history, format_of
    from splitbrain.store.files import write

    form = format_of(target)
    history = read_history(source, _parse_fields(field))
    with _users_file():
        write(target, dump_history(history, form, compress=target.suffix.lower() == ".gz"))
    for warning in (*history.warnings, *history.doubts):
        console.complain(f"warning: {warning}")
    return 0
