"""The command that runs a suite."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from splitbrain.cli import console, flags
from splitbrain.errors import UsageError


def suite(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The suite.")],
    jobs: Annotated[
        int | None, Option(metavar="N", help="Runs at once. Default: all cores.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask.")] = None,
    budget: Annotated[str | None, Option(metavar="8h", help="Start no run after this.")] = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The first seed. Default: drawn.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the interrupted suite.")] = False,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Run a matrix of tests, and say which expectations failed.

    Example: splitbrain suite suites/nightly.toml --budget 8h --junit results.xml
    """
    from splitbrain.options import duration
    from splitbrain.report import store_pages
    from splitbrain.store import files
    from splitbrain.store.files import SUMMARY
    from splitbrain.suites import pools, suite_run
    from splitbrain.suites.file import read_suite
    from splitbrain.suites.junit import junit as as_junit

    if jobs is not None and (jobs < 1 or scheduler):
        raise UsageError("--jobs is at least 1, and is left out with --scheduler")
    if junit is not None and (junit.is_dir() or not junit.parent.is_dir()):
        raise UsageError(f"{junit} cannot be written: it must be a file in a directory that exists")
    matrix = read_suite(file, None if budget is None else duration(budget))
    pool = pools.DaskPool(scheduler) if scheduler else pools.LocalPool(jobs or pools.usable_cores())
    night = (
        suite_run.unfinished(matrix, file, store)
        if resume
        else suite_run.begin(matrix, file, store, seed)
    )
    try:
        with console.status_line(f"suite {matrix.name}, in {night}", quiet=as_json) as status:
            status.phase(f"tests: {len(matrix.cells)}")
            summary = suite_run.SuiteRun(matrix, night, status).run(pool)
    finally:
        if (night / SUMMARY).exists():
            store_pages.write_suite_page(night)
            store_pages.write_index(store)
    if junit is not None:
        files.write(junit, as_junit(summary))
    _show(summary, night, as_json)
    return 0 if summary["passed"] else 1


def _show(summary: dict[str, Any], night: Path, as_json: bool) -> None:
    from splitbrain.suites.junit import describe

    if as_json:
        return console.emit(summary | {"dir": str(night)})
    for cell in summary["cells"]:
        counts = ", ".join(f"{count} {status}" for status, count in cell["counts"].items())
        console.say(f"{'FAILED' if cell['problems'] else 'passed'}  {cell['name']}: {counts}")
        for kind in cell["problems"]:
            age = "new" if cell["since"][kind] == night.name else f"since {cell['since'][kind]}"
            console.say(f"  {age}: " + describe(cell, kind).replace("\n", "\n    "))
        for kind in cell["mended"]:
            console.say(f"  mended: {kind}")
    failed = sum(bool(cell["problems"]) for cell in summary["cells"])
    console.say(
        f"{len(summary['cells']) - failed} passed, {failed} failed; report: {night / 'report.html'}"
    )
