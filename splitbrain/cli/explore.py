"""The command that tries every crash point."""

import math
from typing import Annotated

from typer import Argument, Option

from splitbrain.cli import console, flags


def explore(
    system: Annotated[
        str, Argument(metavar="SYSTEM", help="A name from `splitbrain list`, or file.py:Class.")
    ],
    option: flags.Pairs = None,
    bug: flags.BugName = None,
    workload: flags.WorkloadName = None,
    nemesis: Annotated[
        str | None, Option(metavar="kill,partition", help="What to try. Default: both.")
    ] = None,
    nodes: Annotated[
        str | None, Option(metavar="A,B,C|N", help="Their names or number. Fewer is quicker.")
    ] = None,
    operations: Annotated[int, Option(metavar="N", help="Operations in each run.")] = 1,
    hold: Annotated[float, Option(metavar="SECONDS", help="How long each fault lasts.")] = 4.0,
    budget: Annotated[float, Option(metavar="SECONDS", help="Real time to spend.")] = 180.0,
    cases: Annotated[int | None, Option(metavar="N", help="The most cases to try.")] = None,
    seed: Annotated[int, Option(metavar="N", help="Fixes the operations and the timing.")] = 1,
    consistency_models: flags.Models = None,
    allow: flags.Allow = None,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Crash or partition a short simulated run at every send and sync, and crash it in pairs.

    Example: splitbrain explore commit --option protocol=3pc --nodes 3
    """
    from splitbrain.harness.request import Request
    from splitbrain.search import explore as search
    from splitbrain.store.spec import commands, title_of

    request = Request(
        system=system,
        workload=workload,
        nemesis=nemesis,
        seed=seed,
        consistency_models=consistency_models,
        allow=allow,
        options=flags.parse_pairs(option),
        bug=bug,
        nodes=nodes,
    )
    with console.status_line(f"exploring {system}", quiet=as_json) as status:
        found = search.explore(
            request,
            operations=operations,
            hold=hold,
            budget=budget,
            most_cases=math.inf if cases is None else cases,
            store=store,
            status=status,
        )
    if as_json:
        console.emit(found.summary())
        return console.exit_code([found.valid])
    console.headline(found.valid, f"{title_of(found.spec)}, at {found.points} points")
    for family in search.FAMILIES:
        left = f", {found.left[family]} left" if found.left[family] else ""
        console.say(f"  {family + ':':<11} {found.tried[family]} tried{left}")
    if +found.left:
        unseen = ", and the pairs of each crash that was left" * bool(found.left[search.CRASH])
        console.say(f"  The budget ran out with {found.left.total()} cases left{unseen}.")
    for doubt, case in found.doubts.items():
        console.say(f"  with {case}: {doubt}")
    for failure in found.failures.values():
        aside = "" if failure.promised else " (outside the system's promise)"
        console.say(f"\n{failure.count} failed like {failure.case}{aside}")
        console.explain(failure.result.verdict)
        console.say(f"  replay: {commands(found.spec, failure.result.dir)['replay']}")
    return console.exit_code([found.valid])
