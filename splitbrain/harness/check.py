"""`splitbrain check` for Python: judges anybody's history."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from splitbrain.checkers.catalog import Query, run_checker
from splitbrain.checkers.guess import guess_model
from splitbrain.checkers.independent import looks_independent
from splitbrain.checkers.linearizable.models import Model
from splitbrain.checkers.verdict import Verdict, unknown
from splitbrain.errors import UsageError
from splitbrain.history.history import History
from splitbrain.history.op import Op
from splitbrain.history.reading import read_history
from splitbrain.options import Options, names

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
) -> Verdict:
    """Judge a file, a run's directory, or operations. The arguments are the command's."""
    if isinstance(history, str | PathLike):
        run = reopen_run(history, model, consistency_models, independent, initial, options)
        if run is not None:
            return run.verdict
        history = read_history(Path(history))
    elif not isinstance(history, History):
        history = History(history)
    if isinstance(model, str) and ":" in model:
        model = _load_model(model)
    if model is None:
        model = guess_model(history)
        independent = independent or (model == "cas-register" and looks_independent(history))
    if model is None:
        verdict = unknown("the history has no operation that any model understands")
    else:
        query = Query(history, names(consistency_models), initial, independent, options or {})
        verdict = run_checker(model, query)
    # A checker may stop early, and malformed text further on must not go unreported.
    lines = len(history)
    named = model if isinstance(model, str | None) else "own"
    return replace(verdict, stats={"model": named, "lines": lines, **verdict.stats})


def reopen_run(
    path: str | PathLike[str],
    model: str | Model | None,
    consistency_models: str | Sequence[str] | None,
    independent: bool,
    initial: Any,
    options: Options | None,
) -> Run | None:
    """Judge a run's directory by its own checkers, unless an argument asks for another one."""
    if (
        not Path(path).is_dir()
        or model is not None
        or initial is not None
        or independent
        or options
    ):
        return None
    from splitbrain.harness.reopen import reopen

    return reopen(Path(path), names(consistency_models))


def _load_model(reference: str) -> Model:
    from splitbrain.systems.loading import load_attribute

    model = load_attribute(reference)
    if not isinstance(model, Model):
        raise UsageError(f"{reference} is not a splitbrain.Model")
    return model
