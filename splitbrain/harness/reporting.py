"""Hands a stored run to the report."""

import json
from pathlib import Path

from splitbrain.harness import store
from splitbrain.harness.result import Result, commands, title_of
from splitbrain.report.run_page import RunPage


def write_run_report(result: Result, directory: Path, out: Path | None = None) -> None:
    spec = result._spec
    settings = {
        "nodes": ", ".join(spec.nodes),
        "nemeses": ", ".join(spec.nemeses),
        "checked as": ", ".join(spec.consistency_models),
        "load": f"{spec.time_limit:g} s, {spec.rate:g} a second, {spec.concurrency} clients"
        + (f", of which {spec.readers} only read" if spec.readers else ""),
        "options": " ".join(f"{name}={value}" for name, value in spec.options.items()),
    }
    if spec.on == "sim":
        settings["simulated"] = " ".join(f"{k}={v}" for k, v in vars(spec.physics).items())
    files = sorted((directory / store.LOGS).glob("*.log"))
    trace = directory / store.TRACE
    page = RunPage(
        title_of(spec),
        result.checkers,
        result.history,
        commands(spec, directory),
        settings,
        result.notes,
        {file.stem: file.read_text(errors="replace") for file in files},
        json.loads(trace.read_bytes()) if trace.exists() else (),
    )
    store.write(out or directory / store.REPORT, page.html().encode(errors="replace"))
