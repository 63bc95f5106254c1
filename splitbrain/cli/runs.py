"""The commands that run tests."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from splitbrain.cli import console, flags
from splitbrain.cluster.real.login import Login
from splitbrain.errors import UsageError

if TYPE_CHECKING:
    from splitbrain.harness.request import Request


def run(
    system: flags.SystemName = "vr",
    on: Annotated[str, Option(metavar="sim|docker|ssh", help="The cluster.")] = "sim",
    workload: flags.WorkloadName = None,
    nemesis: flags.NemesisNames = None,
    seed: flags.Seed = None,
    test_count: Annotated[
        int, Option(metavar="N", help="Run seeds S, S+1, ... until one is not valid.")
    ] = 1,
    jobs: Annotated[int, Option(metavar="N", help="Simulated seeds to run at once.")] = 1,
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
    ssh_user: flags.SshUser = None,
    ssh_port: flags.SshPort = None,
    ssh_key: flags.SshKey = None,
    trust_hosts: flags.TrustHosts = False,
    leave_db_running: Annotated[
        bool, Option("--leave-db-running", help="Keep the real cluster afterwards.")
    ] = False,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Run a system under faults, and judge the history.

    Example: splitbrain run vr --nemesis kill,partition,clock --seed 1 --test-count 20
    """
    from splitbrain.harness.clusters import Site
    from splitbrain.harness.request import Request, draw, fresh_seed
    from splitbrain.harness.runner import execute
    from splitbrain.store.spec import title_of

    if test_count < 1:
        raise UsageError(f"the test count must be at least 1, not {test_count}")
    request = Request(
        system=system,
        on=on,
        workload=workload,
        nemesis=nemesis,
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
    first = fresh_seed() if seed is None else seed
    site = Site(leave_db_running, Login(ssh_user, ssh_port, ssh_key, not trust_hosts))
    if flags.parse_jobs(jobs) > 1 and test_count > 1:
        return _run_at_once(request, range(first, first + test_count), jobs, store, as_json)
    for each in range(first, first + test_count):
        spec = draw(replace(request, seed=each))
        quiet = as_json or (test_count > 1 and spec.abilities.deterministic)
        with console.status_line(title_of(spec), quiet=quiet) as status:
            result = execute(spec, store, status, site)
        if as_json:
            console.emit(result.summary())
        elif result and each < first + test_count - 1:
            console.show_briefly(result.summary())
        else:
            console.show_result(result)
        if not result:
            break
    return console.exit_code([result.valid])


def _run_at_once(request: "Request", seeds: range, jobs: int, store: Path, as_json: bool) -> int:
    from splitbrain.harness.reopen import reopen
    from splitbrain.harness.request import draw
    from splitbrain.suites.spread import summaries_in_order

    if not draw(replace(request, seed=seeds[0])).abilities.deterministic:
        raise UsageError("--jobs needs the simulator: real runs would disturb each other's timing")
    specs = (draw(replace(request, seed=seed)) for seed in seeds)
    for summary in summaries_in_order(specs, store, min(jobs, len(seeds))):
        if as_json:
            console.emit(summary)
        elif summary["valid"] is True and summary["seed"] != seeds[-1]:
            console.show_briefly(summary)
        else:
            console.show_result(reopen(Path(summary["dir"])))
    return console.exit_code([summary["valid"]])


def replay(
    run_dir: flags.RunDir,
    on: Annotated[
        str | None, Option(metavar="sim|docker|ssh", help="Default: the run's own.")
    ] = None,
    recorded: Annotated[
        bool, Option("--recorded", help="Run a real run's recording again, in this process.")
    ] = False,
    system: Annotated[
        str | None, Option(metavar="FILE.py:CLASS", help="Where the system is, if it has moved.")
    ] = None,
    nodes: flags.Nodes = None,
    nodes_file: flags.NodesFile = None,
    ssh_user: flags.SshUser = None,
    ssh_port: flags.SshPort = None,
    ssh_key: flags.SshKey = None,
    trust_hosts: flags.TrustHosts = False,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Run a stored test again. Confirm that a simulated or recorded one goes the same way.

    Example: splitbrain replay store/latest
    """
    from splitbrain.harness.clusters import Site
    from splitbrain.harness.request import ssh_hosts
    from splitbrain.search.recorded import RecordedComparison, replay_recorded
    from splitbrain.search.replay import Comparison, replay_and_compare, spec_to_replay

    hosts = ssh_hosts(flags.parse_nodes(nodes, nodes_file))
    site = Site(login=Login(ssh_user, ssh_port, ssh_key, not trust_hosts))
    if recorded and (on or hosts):
        raise UsageError("--recorded runs in this process, so it takes no cluster and no nodes")
    with console.status_line("", quiet=True):
        spec = spec_to_replay(run_dir, on, hosts, system)
    # A bar would be drawn over a debugger's prompt.
    quiet = as_json or recorded or spec.abilities.deterministic
    comparison: Comparison | RecordedComparison
    with console.status_line(f"replaying {run_dir}", quiet=quiet) as status:
        if recorded:
            result, comparison = replay_recorded(run_dir, spec, store)
        else:
            result, comparison = replay_and_compare(run_dir, spec, store, status, site)
    if as_json:
        console.emit(result.summary() | comparison.summary())
    else:
        console.show_result(result)
        for line in comparison.sentences():
            console.say(line)
    return console.exit_code([result.valid])


def shrink(
    run_dir: flags.RunDir,
    budget: Annotated[str, Option(metavar="45s", help="Processor time to spend.")] = "45s",
    ssh_user: flags.SshUser = None,
    ssh_port: flags.SshPort = None,
    ssh_key: flags.SshKey = None,
    trust_hosts: flags.TrustHosts = False,
    store: flags.Store = flags.STORE,
    as_json: flags.AsJson = False,
) -> int:
    """Cut a failing run down to few faults and operations, and store that run.

    A real run is looked for in the simulator, or else run again for real with fewer faults.

    Example: splitbrain shrink store/latest
    """
    from splitbrain.harness.clusters import Site
    from splitbrain.options import duration
    from splitbrain.search.shrink import shrunk

    site = Site(login=Login(ssh_user, ssh_port, ssh_key, not trust_hosts))
    with console.status_line(f"shrinking {run_dir}", quiet=as_json) as status:
        result = shrunk(run_dir, duration(budget), store, status, site)
    if as_json:
        console.emit(result.summary())
    else:
        console.show_result(result)
    return console.exit_code([result.valid])
