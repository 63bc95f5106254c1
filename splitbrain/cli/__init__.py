"""The command line. Each command imports what it needs when it runs, so that help is quick."""

import gc
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import splitbrain
from splitbrain.cli import catalog, explore, histories, hunt, pages, runs, suite, why
from splitbrain.cli.console import BAD_INPUT, CRASHED, complain
from splitbrain.errors import ClusterError, UsageError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for _command in (
    runs.run,
    hunt.hunt,
    runs.replay,
    runs.shrink,
    why.why,
    explore.explore,
    histories.check,
    histories.convert,
    suite.suite,
    pages.report,
    pages.serve,
    catalog.list_,
    catalog.clean,
):
    app.command(_command.__name__.rstrip("_"))(_command)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Test a distributed system under faults, and judge the history.

    Exit codes: 0 valid, 1 invalid, 2 unknown, 254 bad input, 255 a crash or a broken cluster.

    Example: splitbrain run vr --nemesis kill,partition --seed 1
    """
    if version:
        print(f"splitbrain {splitbrain.__version__}")
    elif context.invoked_subcommand is None:
        print(context.get_help())


def invoke(arguments: Sequence[str]) -> int:
    try:
        return app(list(arguments), prog_name="splitbrain", standalone_mode=False) or 0
    except typer.TyperException as error:
        complain(error.format_message())
        return BAD_INPUT
    except UsageError as error:
        complain(str(error))
        return BAD_INPUT
    except ClusterError as error:
        complain(str(error))
        return CRASHED
    except Exception as error:
        from splitbrain.harness.blame import frames_of, passed_through_users_code

        if passed_through_users_code(error):
            complain(f"the test's own code raised this:\n{frames_of(error)}")
            return BAD_INPUT
        traceback.print_exc()
        complain("this is a crash of the harness, and no verdict")
        return CRASHED


def main() -> NoReturn:
    stopped_by: list[int] = []

    def stop(number: int, frame: object) -> None:
        if not stopped_by:
            stopped_by.append(number)
            raise KeyboardInterrupt

    # Nothing here multiplies matrices, and idle BLAS threads cost each start a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, and the default threshold rescans them again and again.
    gc.set_threshold(100_000, 10, 10)
    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    try:
        code = invoke(sys.argv[1:])
        sys.stdout.flush()
    except (KeyboardInterrupt, BrokenPipeError, SystemExit):
        # Typer answers a closed pipe with exit code 1, which here would mean "invalid".
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = CRASHED
    if stopped_by:
        complain("interrupted; what was recorded so far is in the store")
        code = 128 + stopped_by[0]
    # The last collection would walk all that a check has read, only to free it.
    gc.freeze()
    sys.exit(code)
