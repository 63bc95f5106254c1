"""The command that finds when a failure became certain."""

from typing import Annotated

from typer import Option

from splitbrain.cli import console, flags


def why(
    run_dir: flags.RunDir,
    budget: Annotated[str, Option(metavar="60s", help="Processor time to spend.")] = "60s",
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Find when a simulated failure became certain, and what happened then.

    Example: splitbrain why store/latest
    """
    from splitbrain.options import duration
    from splitbrain.report.jumps import sentences
    from splitbrain.search import why as search
    from splitbrain.search.replay import spec_to_replay

    with console.status_line(f"branching {run_dir}", quiet=as_json) as status:
        result, odds = search.why(spec_to_replay(run_dir), store, duration(budget), status)
    if as_json:
        shares = [[point.seconds, round(point.share, 4)] for point in odds.points]
        branches = [point.branches for point in odds.points]
        console.emit(result.summary() | {"odds": shares, "branches": branches})
    else:
        console.show_result(result)
        for line in sentences(odds, result.history, result.notes):
            console.say(line)
    return console.exit_code([result.valid])
