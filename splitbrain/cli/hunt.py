"""The command that searches one test for a failure."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from splitbrain.cli import console, flags

_MOST_FILES = 12


def hunt(
    system: flags.SystemName = "vr",
    budget: Annotated[str, Option(metavar="60s", help="Processor time to spend.")] = "60s",
    jobs: Annotated[int | None, Option(metavar="N", help="Processes. Default: all cores.")] = None,
    on: Annotated[str, Option(metavar="sim", help="Only the simulator can hunt.")] = "sim",
    workload: flags.WorkloadName = None,
    nemesis: flags.NemesisNames = None,
    seed: flags.Seed = None,
    time_limit: flags.TimeLimit = None,
    rate: flags.Rate = None,
    concurrency: flags.Concurrency = None,
    consistency_models: flags.Models = None,
    allow: flags.Allow = None,
    option: flags.Pairs = None,
    bug: flags.BugName = None,
    plan: flags.Plan = None,
    nodes: flags.Nodes = None,
    nodes_file: flags.NodesFile = None,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Search a simulated system for a failure, and say what was left untested.

    Example: splitbrain hunt vr --bug unforced-newview --budget 60s
    """
    from splitbrain.checkers.verdict import merge, unknown
    from splitbrain.harness.request import Request, fresh_seed
    from splitbrain.harness.runner import execute
    from splitbrain.options import duration
    from splitbrain.search.knowledge import spans
    from splitbrain.suites.job import STATUS
    from splitbrain.suites.pools import usable_cores
    from splitbrain.suites.spread import hunt_on

    request = Request(
        system=system,
        on=on,
        workload=workload,
        nemesis=nemesis,
        seed=fresh_seed() if seed is None else seed,
        time_limit=time_limit,
        rate=rate,
        concurrency=concurrency,
        consistency_models=consistency_models,
        allow=allow,
        options=flags.parse_pairs(option),
        bug=bug,
        plan=plan,
        nodes=flags.parse_nodes(nodes, nodes_file),
    )
    workers, seconds = flags.parse_jobs(usable_cores() if jobs is None else jobs), duration(budget)
    with console.status_line(f"hunting in {system}, seed {request.seed}", quiet=as_json) as status:
        hunted = hunt_on(workers, request, seconds, status)
        result = execute(hunted.spec, store, report=False)
    if result.valid is not False and STATUS[result.valid] != hunted.status:
        doubt = f"this run was {hunted.status} during the hunt, so the system is not deterministic"
        result = replace(result, verdict=merge([result.verdict, unknown(doubt)]))
    result.store_verdicts()
    claims, lines = hunted.untested.never_happened, hunted.untested.never_ran
    if as_json:
        more = {"runs": hunted.runs, "never_happened": claims, "never_ran": lines}
        console.emit(result.summary() | more)
        return console.exit_code([result.valid])
    console.show_result(result)
    console.say(f"  runs:       {hunted.runs}")
    if result.valid is not False:
        for claim in claims:
            console.say(f"  never happened: {claim}")
        for file, numbers in list((lines or {}).items())[:_MOST_FILES]:
            console.say(f"  never ran:  {file} {spans(numbers)}")
        if lines and len(lines) > _MOST_FILES:
            console.say(f"  and lines in {len(lines) - _MOST_FILES} more files, which --json lists")
    return console.exit_code([result.valid])
