"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from splitbrain.errors import UsageError

STORE = Path("store")

AsJson = Annotated[bool, Option("--json", help="Print one JSON object a line, and nothing else.")]
Store = Annotated[Path, Option(metavar="DIR", help="Where runs are kept.")]
RunDir = Annotated[
    Path, Argument(metavar="RUN_DIR", help="A run's directory, such as store/latest.")
]
SystemName = Annotated[
    str, Argument(metavar="[SYSTEM]", help="A name from `splitbrain list`, or file.py:Class.")
]
Pairs = Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Set an option. Repeatable.")]
Models = Annotated[str | None, Option(metavar="M,...", help="What to hold the history to.")]
Allow = Annotated[
    str | None, Option(metavar="ANOMALY,...", help="List these anomalies, but do not fail on them.")
]
BugName = Annotated[str | None, Option(metavar="NAME", help="Plant one of the system's bugs.")]
WorkloadName = Annotated[str | None, Option(metavar="NAME", help="Default: the system's first.")]
NemesisNames = Annotated[
    str | None,
    Option(metavar="NAME,...|all|none", help="Default: all that the system promises to survive."),
]
Seed = Annotated[int | None, Option(metavar="N", help="Default: drawn and printed.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Default: 20.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="Operations a second. Default: 25.")]
Concurrency = Annotated[
    str | None, Option(metavar="10|2n", help="Clients. Default: the seed picks.")
]
Plan = Annotated[Path | None, Option(metavar="FILE", help="Faults to apply, as JSON.")]
Nodes = Annotated[
    str | None, Option(metavar="A,B,C|N", help="Names or a number; on SSH, [user@]host[:port].")
]
NodesFile = Annotated[Path | None, Option(metavar="FILE", help="The same, one a line.")]
SshUser = Annotated[str | None, Option(metavar="NAME", help="One who is root or may use sudo.")]
SshPort = Annotated[int | None, Option(metavar="N", help="Default: from ~/.ssh/config, or 22.")]
SshKey = Annotated[Path | None, Option(metavar="FILE", help="Default: the agent and ~/.ssh.")]
TrustHosts = Annotated[bool, Option("--no-host-key-check", help="Accept any SSH host key.")]


def parse_pairs(pairs: list[str] | None) -> dict[str, str]:
    options = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"--option takes KEY=VALUE, not {pair!r}")
        options[name.strip()] = value
    return options


def parse_jobs(jobs: int) -> int:
    if not 0 < jobs <= 1024:
        raise UsageError(f"--jobs is a number from 1 to 1024, not {jobs}")
    return jobs


def parse_nodes(nodes: str | None, file: Path | None) -> str | list[str] | None:
    from splitbrain.harness.request import read_nodes

    if nodes is not None and file is not None:
        raise UsageError("give --nodes or --nodes-file, not both")
    return nodes if file is None else read_nodes(file)
