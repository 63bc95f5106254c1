"""The commands for the store's pages."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from splitbrain.cli import console, flags
from splitbrain.errors import UsageError


def report(
    path: Annotated[
        Path, Argument(metavar="[RUN_DIR|STORE]", help="Or a suite's directory.")
    ] = flags.STORE,
) -> int:
    """Build the pages of a run, a suite or a whole store again.

    Example: splitbrain report store/latest
    """
    trouble = 0
    for page in _rebuild(path):
        if isinstance(page, UsageError):
            console.complain(str(page))
            trouble = console.BAD_INPUT
        else:
            console.say(str(page))
    return trouble


def _rebuild(path: Path) -> Iterator[Path | UsageError]:
    """Yield each page as it is written, or the reason why one could not be. The last is the top."""
    from splitbrain.harness.reopen import reopen
    from splitbrain.report.store_pages import write_index, write_suite_page
    from splitbrain.store.files import REPORT, SUITE, TEST

    if (path / TEST).exists():
        run = reopen(path)
        for warning in run.history.warnings:
            console.complain(f"warning: {warning}")
        run.write_report(path / REPORT)
        yield path / REPORT
        return
    if not path.is_dir():
        raise UsageError(f"{path} is not a run, a suite or a store")
    is_suite = (path / SUITE).exists()
    for inner in sorted(path.glob("runs/*" if is_suite else "*")):
        if not inner.is_symlink() and ((inner / TEST).exists() or (inner / SUITE).exists()):
            try:
                yield from _rebuild(inner)
            except UsageError as error:
                yield error
    yield write_suite_page(path) if is_suite else write_index(path)


def serve(
    store: flags.Store = flags.STORE,
    port: Annotated[int, Option(metavar="N", help="0 picks a free one.")] = 8080,
) -> int:
    """Show the store's pages to this machine alone.

    Example: splitbrain serve --port 8080
    """
    from splitbrain.report.server import server

    with server(store, port) as listening:
        console.say(f"serving {store} at http://127.0.0.1:{listening.server_port}/")
        listening.serve_forever()
    return 0
