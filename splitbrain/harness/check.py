"""`splitbrain check` for Python: judges anybody's history."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from splitbrain.checkers.catalog import Query, run_checker
from splitbrain.checkers.guess import guess_model
from splitbrain.checkers.intake.judging import judged
from splitbrain.checkers.intake.vocabulary import reading_for
from splitbrain.checkers.linearizable.models import Model
from splitbrain.checkers.transactions import terms
from splitbrain.checkers.verdict import Verdict, unknown
from splitbrain.errors import UsageError
from splitbrain.harness.waivers import allowed
from splitbrain.history.directories import run_directory
from splitbrain.history.history import History
from splitbrain.history.op import Op
from splitbrain.history.reading import history_of, read_history
from splitbrain.options import Options, names
from splitbrain.store.files import TEST

if TYPE_CHECKING:
    from splitbrain.harness.result import Run


def check(
    history: str | PathLike[str] | History | Iterable[Op | Mapping[str, Any]],
    model: str | Model | None = None,
    *,
    consistency_models: str | Sequence[str] | None = None,
    independent: bool = False,
    initial: Any = None,
    options: Options | None = None,
    fields: Mapping[str, str] | None = None,
    allow: str | Sequence[str] | None = None,
) -> Verdict:
    """Judge a file, a run's directory, or operations. The arguments are the command's."""
    if isinstance(history, str | PathLike):
        run = reopen_run(
            history, model, consistency_models, independent, initial, options, fields, allow
        )
        if run is not None:
            return run.verdict
        history = read_history(Path(history), fields)
    elif not isinstance(history, History):
        history = history_of(history, fields)
    elif fields:
        history = history_of((op.as_record() for op in history), fields)
    if isinstance(model, str) and ":" in model:
        model = _load_model(model)
    query = Query(
        history, names(consistency_models), initial, independent, options or {}, allowed(allow)
    )
    by_process = model == "sequential" or any(
        "session" in name.lower() or name.lower() in ("sequential", "causal")
        for name in query.consistency
    )
    [verdict] = judged(
        history,
        lambda tidy: {"": _check_as(model, replace(query, history=tidy))},
        reading_for(model),
        needs_processes=by_process,
    ).values()
    return replace(verdict, stats={"model": None, "lines": len(history), **verdict.stats})


def _check_as(model: str | Model | None, query: Query) -> Verdict:
    unsure = None
    if model is None:
        model, independent, unsure = guess_model(query.history, independent=query.independent)
        query = replace(query, independent=independent)
    if model is None:
        return unknown("the history has no operation that any model understands")
    verdict = run_checker(model, query)
    if unsure and verdict.valid is False:
        verdict = unknown(
            f"the history is no valid {model}, but that model is only a guess, since {unsure}:"
            " choose with --model"
        )
    return replace(
        verdict, stats={"model": model if isinstance(model, str) else "own", **verdict.stats}
    )


def reopen_run(
    path: str | PathLike[str],
    model: str | Model | None,
    consistency_models: str | Sequence[str] | None,
    independent: bool,
    initial: Any,
    options: Options | None,
    fields: Mapping[str, str] | None,
    allow: str | Sequence[str] | None,
) -> Run | None:
    """Judge a run's directory by its own checkers, unless an argument asks for another one."""
    if (
        not Path(path).is_dir()
        or model is not None
        or initial is not None
        or independent
        or not terms.OPTIONS.keys() >= set(options or ())
        or fields
    ):
        return None
    directory = run_directory(Path(path))
    if not (directory / TEST).exists():
        return None
    from splitbrain.harness.reopen import reopen
    from splitbrain.store.runs import read_spec

    if options and not read_spec(directory).options.keys() >= terms.OPTIONS.keys():
        return None
    return reopen(directory, names(consistency_models), allow, options)


def _load_model(reference: str) -> Model:
    from splitbrain.systems.loading import load_attribute

    model = load_attribute(reference)
    if not isinstance(model, Model):
        raise UsageError(f"{reference} is not a splitbrain.Model")
    return model
