"""The page of a stored run, with the logs and the trace in its directory."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splitbrain.checkers.verdict import Verdict
from splitbrain.history.history import History
from splitbrain.report.run_page import RunPage
from splitbrain.store import files
from splitbrain.store.odds import read_odds
from splitbrain.store.spec import Spec, commands, title_of


def page_of(
    directory: Path,
    spec: Spec,
    checkers: Mapping[str, Verdict],
    history: History,
    notes: list[dict[str, Any]],
) -> RunPage:
    settings = {
        "nodes": ", ".join(spec.nodes),
        "nemeses": ", ".join(spec.nemeses),
        "checked as": ", ".join(spec.consistency_models),
        "load": f"{spec.time_limit:g} s, {spec.rate:g} a second, {spec.concurrency} clients"
        + (f", of which {spec.readers} only read" if spec.readers else ""),
        "options": " ".join(f"{name}={value}" for name, value in spec.options.items()),
    }
    if spec.allow:
        settings["allowed"] = ", ".join(spec.allow)
    if spec.abilities.deterministic:
        settings["simulated"] = " ".join(f"{k}={v}" for k, v in vars(spec.physics).items())
    if history.warnings:
        settings["warnings"] = "; ".join(history.warnings)
    logs = sorted((directory / files.LOGS).glob("*.log"))
    trace = directory / files.TRACE
    return RunPage(
        title_of(spec),
        checkers,
        history,
        commands(spec, directory),
        settings,
        notes,
        {file.stem: file.read_text(errors="replace") for file in logs},
        json.loads(trace.read_bytes()) if trace.exists() else (),
        spec.nodes,
        read_odds(directory),
    )
