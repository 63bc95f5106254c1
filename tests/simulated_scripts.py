"""Runs a few lines of Python as the program of simulated nodes."""

import textwrap

from support import ROOT

from splitbrain.harness import sandbox
from splitbrain.harness.request import Request, draw

ADAPTERS = ROOT / "tests" / "simos" / "program_adapters.py"
PROGRAMS = ADAPTERS.with_name("programs")
PRELUDE = "import os, socket, sys, threading, time\nME = sys.argv[1]\n"


def script(source, setup="", copies=1, **request):
    """The arguments of a run."""
    options = {"source": PRELUDE + textwrap.dedent(source), "setup": textwrap.dedent(setup)}
    return {
        "system": f"{ADAPTERS}:Script",
        "options": options | {"copies": copies},
        "seed": 1,
        "time_limit": 2,
        "rate": 1,
        "concurrency": 1,
        "plan": [],
        **request,
    }


def timed_output(source, **arguments):
    """By node, each line of its log with the virtual time."""
    logs = sandbox.simulate(draw(Request(**script(source, **arguments)))).logs
    return {
        node: [(float(line[:10]), line[11:]) for line in log.splitlines() if line[5:6] == "."]
        for node, log in logs.items()
    }


def output(source, node="n1", **arguments):
    """What one node's program printed."""
    ours = ("started", "killed", "lost power", "python3 ended with status 0")
    lines = timed_output(source, **arguments)[node]
    return [text for _, text in lines if not text.startswith(ours)]
