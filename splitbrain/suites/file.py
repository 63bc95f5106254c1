"""Reads a suite file, and refuses a mistake in it before anything runs."""

import itertools
import math
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from splitbrain.checkers.anomaly_names import ANOMALIES, family, waives
from splitbrain.cluster.abilities import CLUSTERS, Abilities
from splitbrain.errors import UsageError, unknown_name
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.faults import read_plan
from splitbrain.harness.project import located
from splitbrain.harness.registry import is_reference
from splitbrain.harness.request import Request, draw
from splitbrain.history.text import read_text
from splitbrain.options import duration, names

_NUMBER = (int, float)
# A list of values for one of these makes a cell for each.
_AXES: dict[str, tuple[type, ...]] = {
    "system": (str,),
    "on": (str,),
    "workload": (str,),
    "nemesis": (str,),
    "bug": (str,),
    "nodes": (str, int),
    "time-limit": _NUMBER,
    "rate": _NUMBER,
    "concurrency": (str, int),
    "consistency-models": (str,),
    "plan": (str,),
}
_SETTINGS: dict[str, tuple[type, ...]] = {
    "name": (str,),
    "options": (dict,),
    "allow": (str, list),
    "seeds": (int,),
    "budget": (str, *_NUMBER),
    "hunt": (str, *_NUMBER),
    "expect": (str,),
    "timeout": (str, *_NUMBER),
}
_TOP: dict[str, tuple[type, ...]] = {
    "name": (str,),
    "budget": (str, *_NUMBER),
    "shrink": (bool, str, *_NUMBER),
    "defaults": (dict,),
    "test": (list,),
}
_TYPE_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
}
DEFAULT_SEEDS, DEFAULT_SHRINK = 10, 30.0
_LONGEST_STINT = 20.0


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One point of the matrix. Its name identifies it from night to night."""

    name: str
    entry: str
    request: Request
    expect: str
    # With a budget and no count, seeds go on until the time is spent.
    seeds: int | None
    budget: float | None
    timeout: float | None
    # For a cell that hunts, the processor seconds of each stint. It has one for each seed.
    stint: float | None = None

    @property
    def abilities(self) -> Abilities:
        return CLUSTERS[self.request.on]


@dataclass(frozen=True)
class Suite:
    name: str
    cells: tuple[Cell, ...]
    budget: float | None
    shrink: float


def read_suite(path: Path, budget: float | None = None) -> Suite:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path} is not TOML: {error}") from None
    place = str(path)
    try:
        _vet_table(document, _TOP)
        if "budget" in document and budget is None:
            budget = duration(document["budget"])
        shrink = document.get("shrink", True)
        shrink = DEFAULT_SHRINK * shrink if isinstance(shrink, bool) else duration(shrink)
        if not document.get("test"):
            raise UsageError("it has no [[test]] entry")
        place = f"{path}, [defaults]"
        defaults = document.get("defaults", {})
        _vet_table(defaults, _AXES | _SETTINGS)
        cells: dict[str, Cell] = {}
        for number, entry in enumerate(document["test"], 1):
            name = entry.get("name") if isinstance(entry, dict) else None
            place = f"{path}, test {number}" + (f" ({name})" if name else "")
            _vet_table(entry, _AXES | _SETTINGS)
            options = {**defaults.get("options", {}), **entry.get("options", {})}
            for cell in _cells({**defaults, **entry, "options": options}, path.parent, budget):
                if cells.setdefault(cell.name, cell) is not cell:
                    raise UsageError(f"key 'name': {cell.name!r} is already the name of a test")
    except UsageError as error:
        raise UsageError(f"{place}: {error}") from None
    return Suite(document.get("name", path.stem), tuple(cells.values()), budget, shrink)


def _vet_table(table: object, known: Mapping[str, tuple[type, ...]]) -> None:
    if not isinstance(table, dict):
        raise UsageError("it must be a table")
    for key, value in table.items():
        if key not in known:
            raise unknown_name("key", key, known)
        values = value if key in _AXES and isinstance(value, list) else [value]
        if not values or any(type(each) not in known[key] for each in values):
            wanted = " or ".join(_TYPE_NAMES.get(kind, "a table") for kind in known[key])
            raise UsageError(f"key {key!r} must be {wanted}, not {value!r}")


def _cells(entry: dict[str, Any], base: Path, suite_budget: float | None) -> Iterator[Cell]:
    axes = {key: entry[key] for key in _AXES if key in entry}
    axes |= {f"options.{key}": value for key, value in entry["options"].items()}
    choices = {key: value if isinstance(value, list) else [value] for key, value in axes.items()}
    if empty := [key for key, values in choices.items() if not values]:
        raise UsageError(f"key {empty[0]!r} is an empty list")
    if entry.get("seeds", 1) < 1:
        raise UsageError("key 'seeds' must be at least 1")
    timed = ("budget", "timeout", "hunt")
    times = {key: _timed(key, entry[key]) for key in timed if key in entry}
    stints = math.ceil(times.get("hunt", 0) / _LONGEST_STINT)
    if "hunt" in times and not stints:
        raise UsageError("key 'hunt' must be more than 0")
    points = list(itertools.product(*choices.values()))
    for point in points:
        chosen = dict(zip(choices, point, strict=True))
        # Without a name, every setting helps to tell this test from the others.
        telling = [key for key in chosen if len(choices[key]) > 1 or "name" not in entry]
        words = [f"{key.removeprefix('options.')}={chosen[key]}" for key in telling]
        request = replace(_request(chosen, base), allow=_allowed(entry.get("allow", ())))
        _vet_request(request)
        _vet_expectation(entry.get("expect", "valid"), request)
        if stints and not CLUSTERS[request.on].deterministic:
            raise UsageError("key 'hunt': only the simulator can hunt")
        open_ended = "budget" in times or suite_budget is not None
        yield Cell(
            name=" ".join([*([entry["name"]] if "name" in entry else []), *words]) or "vr",
            entry=entry.get("name", request.system),
            request=request,
            expect=entry.get("expect", "valid"),
            seeds=stints or entry.get("seeds", None if open_ended else DEFAULT_SEEDS),
            budget=times["budget"] / len(points) if "budget" in times else None,
            timeout=times.get("timeout"),
            stint=times["hunt"] / stints if stints else None,
        )


def _allowed(listed: Any) -> tuple[str, ...] | None:
    """A list here is one set of names, and makes no cells."""
    if not all(isinstance(each, str) for each in listed):
        raise UsageError(f"key 'allow' must name anomalies, not {listed!r}")
    return names(listed) or None


def _timed(key: str, value: str | float) -> float:
    try:
        return duration(value)
    except UsageError as error:
        raise UsageError(f"key {key!r}: {error}") from None


def _request(chosen: dict[str, Any], base: Path) -> Request:
    """Paths in a suite file are relative to that file."""
    fields = {key.replace("-", "_"): value for key, value in chosen.items() if key in _AXES}
    options = {key.partition(".")[2]: value for key, value in chosen.items() if key not in _AXES}
    if "system" in fields:
        fields["system"] = located(fields["system"], base)
    if "nemesis" in fields:
        listed = names(fields["nemesis"])
        fields["nemesis"] = ",".join(located(n, base) if is_reference(n) else n for n in listed)
    if "plan" in fields:
        fields["plan"] = tuple(read_plan(base / fields["plan"]))
    return Request(**fields, options=options)


def _vet_request(request: Request) -> None:
    try:
        draw(replace(request, seed=0))
    except UsageError as error:
        raise UsageError(f"{_blamed_key(str(error))}{error}") from None


def _blamed_key(complaint: str) -> str:
    words = {key: key.replace("-", " ").removesuffix("s") for key in _AXES if key != "on"}
    words |= {"options": "option", "on": "cluster", "nemesis": "nemesis", "allow": "allow"}
    places = {key: at for key, word in words.items() if (at := complaint.find(word, 0, 40)) >= 0}
    return f"key {min(places, key=places.__getitem__)!r}: " if places else ""


def _vet_expectation(expect: str, request: Request) -> None:
    if waives(names(request.allow), expect):
        raise UsageError(f"key 'expect': {expect} is allowed, so it can never fail a run")
    known = ("valid", "invalid", *ANOMALIES)
    workload = Experiment.of(draw(replace(request, seed=0))).workload
    if expect not in (*known, *workload.anomalies) and family(expect) not in known[2:]:
        raise UsageError(
            f"key 'expect': {unknown_name('outcome', expect, (*known, *workload.anomalies))}"
        )
