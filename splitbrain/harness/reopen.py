"""Judges a stored run anew, and runs no code that came with the store."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from splitbrain.checkers.transactions import terms
from splitbrain.checkers.verdict import Anomaly, Step, Verdict, merge, unknown
from splitbrain.errors import UsageError
from splitbrain.harness.experiment import Experiment, new_workload
from splitbrain.harness.project import trusted_system
from splitbrain.harness.result import Run
from splitbrain.harness.runner import check_workload, judge
from splitbrain.harness.waivers import allowed
from splitbrain.history.history import History
from splitbrain.history.op import op_from_record
from splitbrain.history.reading import read_history
from splitbrain.options import Options, resolve
from splitbrain.store import files
from splitbrain.store.runs import read_spec
from splitbrain.store.spec import Spec
from splitbrain.workloads.base import Workload
from splitbrain.workloads.catalog import built_in


def reopen(
    directory: Path,
    models: tuple[str, ...] = (),
    allow: str | Sequence[str] | None = None,
    options: Options | None = None,
) -> Run:
    """The run need not have finished. `allow` adds to its own, and `options` steer the search."""
    ran, notes = read_spec(directory), directory / files.NOTES
    spec = replace(ran, consistency_models=models or ran.consistency_models)
    given = {
        name: value
        for name, value in resolve(terms.OPTIONS, options or {}).items()
        if name in (options or ())
    }
    spec = replace(spec, options={**ran.options, **given})
    noted = msgspec.json.Decoder().decode_lines(notes.read_bytes()) if notes.exists() else []
    history = read_history(directory / files.HISTORY)
    try:
        workload = _built_in_workload(ran, directory) or _own_workload(ran, directory)
    except UsageError as error:
        why = f"only the checker of {spec.system} can judge {directory}, and {error}"
        verdicts = _in_place_of_a_check(why, directory, history, spec == ran)
        spec = _allowing(spec, allow, merge(verdicts.values()).anomaly_types)
    else:
        spec = _allowing(spec, allow, workload.anomalies)
        verdicts = check_workload(_with_defaults(workload, spec), history, spec)
    return judge(spec, verdicts, history, noted, directory)


def _allowing(spec: Spec, more: str | Sequence[str] | None, own: Sequence[str]) -> Spec:
    return replace(spec, allow=tuple(dict.fromkeys(spec.allow + allowed(more, own))))


def _with_defaults(workload: type[Workload], spec: Spec) -> Workload:
    defaults = {name: option.default for name, option in workload.options.items()}
    return new_workload(workload, replace(spec, options={**defaults, **spec.options}))


def _built_in_workload(spec: Spec, directory: Path) -> type[Workload] | None:
    if spec.own_workload is not None:
        return None if spec.own_workload else built_in(spec.workload)
    # A user's workload may share a built-in one's name, but hardly its options and checkers too.
    with contextlib.suppress(UsageError):
        workload = built_in(spec.workload)
        checkers = _with_defaults(workload, spec).check(History(), spec.consistency_models)
        same_options = not workload.options or not workload.options.keys().isdisjoint(spec.options)
        if same_options and _stored_records(directory).keys() <= checkers.keys():
            return workload
    return None


def _own_workload(spec: Spec, directory: Path) -> type[Workload]:
    if (reference := trusted_system(spec, directory)) is None:
        raise UsageError("it is not in this project")
    return Experiment.of(replace(spec, system=reference, nemeses=())).workload


def _in_place_of_a_check(
    why: str, directory: Path, history: History, same_models: bool
) -> Mapping[str, Verdict]:
    records = _stored_records(directory) if same_models else {}
    if not records:
        return {"workload": unknown(why)}
    history.warnings.append(f"this is the stored verdict: {why}")
    try:
        return {name: _verdict_from(record) for name, record in records.items()}
    except (KeyError, TypeError, ValueError) as error:
        raise UsageError(f"{directory / files.RESULTS} is damaged: {error!r}") from None


def _stored_records(directory: Path) -> dict[str, Any]:
    """What the workload's checkers said when the run was made."""
    path = directory / files.RESULTS
    records = files.read_json(path).get("checkers") if path.exists() else None
    listed = records.items() if isinstance(records, dict) else ()
    return {name: record for name, record in listed if name not in ("progress", "health")}


def _verdict_from(record: dict[str, Any]) -> Verdict:
    return Verdict(
        tuple(map(_anomaly_from, record["anomalies"])),
        tuple(record["doubts"]),
        tuple(record["not"]),
        {**record["stats"], "stored_verdict": True},
        tuple(map(_anomaly_from, record.get("waived", ()))),
        tuple(record.get("partial", ())),
    )


def _anomaly_from(record: dict[str, Any]) -> Anomaly:
    return Anomaly(
        record["type"],
        record["summary"],
        tuple(map(op_from_record, record["ops"])),
        tuple(Step(**step) for step in record["steps"]),
        record["details"],
    )
