"""Finds the user's files for a stored test, which may have been made on another machine."""

import ast
import importlib.util
import sys
from dataclasses import replace
from pathlib import Path, PurePath

from splitbrain.errors import UsageError
from splitbrain.store.files import SUITE, TEST
from splitbrain.store.spec import Spec


def located(reference: str, base: Path = Path()) -> str:
    """A file's reference with its full path, so that a replay finds it from anywhere."""
    place, _, attribute = reference.rpartition(":")
    return f"{(base / place).resolve()}:{attribute}" if place.endswith(".py") else reference


def relative(references: str) -> str:
    """References with commas between, as one would type them in the working directory."""
    here = f"{Path.cwd()}/"
    return ",".join(r.removeprefix(here) if ".py:" in r else r for r in references.split(","))


def relocated(spec: Spec, run: Path, system: str | None = None) -> Spec:
    """The same test, naming the files where they are now. `system` overrides the search."""
    given = [Path(located(system).rpartition(":")[0]).parent] if system else []
    bases = [*given, Path.cwd(), _store_of(run).parent]
    moves = {old: _found(old, spec.project, bases) for old in (spec.system, *spec.nemeses)}
    if system:
        moves[spec.system] = located(system)
    for old, new in moves.items():
        if new is None:
            remedy = "name it with `replay --system FILE.py:CLASS`, or " * (old == spec.system)
            raise UsageError(
                f"{old} is neither there nor under {Path.cwd()}: {remedy}run this in its project"
            )
    changed = {old: new for old, new in moves.items() if new and new != old}
    return replace(
        spec,
        system=changed.get(spec.system, spec.system),
        nemeses=tuple(changed.get(name, name) for name in spec.nemeses),
        arguments=None if changed else spec.arguments,
        project=str(Path.cwd()) if changed else spec.project,
    )


def trusted_system(spec: Spec, run: Path) -> str | None:
    """The system's reference, if importing it would run only code of the user's own.

    That is an installed system, a module that is loaded already, or one under the working
    directory that did not come with the store.
    """
    place, _, attribute = spec.system.rpartition(":")
    if not place or place in sys.modules:
        return spec.system
    here = Path.cwd()
    if place.endswith(".py"):
        reference = _found(spec.system, spec.project, [here]) or spec.system
        file = Path(reference.rpartition(":")[0]).resolve()
        if getattr(sys.modules.get(file.stem), "__file__", None) == str(file):
            return reference
    else:
        reference, file = spec.system, _source_of(place)
    mine = file.is_relative_to(here) and not _came_with(run, file)
    return reference if mine and _defines(file, attribute) else None


def _found(reference: str, project: str | None, bases: list[Path]) -> str | None:
    """At its old place in this copy of the project, at its old path, or by that path's end."""
    place, _, attribute = reference.rpartition(":")
    if not place.endswith(".py"):
        return reference
    old = PurePath(place.replace("\\", "/"))
    places = [Path(old)]
    if project is not None and old.is_relative_to(project):
        places.insert(0, Path.cwd() / old.relative_to(project))
    places += [base.joinpath(*old.parts[at:]) for at in range(1, len(old.parts)) for base in bases]
    return next((f"{each.resolve()}:{attribute}" for each in places if _is_file(each)), None)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # another user's home, say
        return False


def _source_of(module: str) -> Path:
    """Where a module is, without running it or the packages above it."""
    top, *inner = module.split(".")
    found = importlib.util.find_spec(top) if top.isidentifier() and top != "__main__" else None
    home = found and next(iter(found.submodule_search_locations or ()), found.origin)
    path = Path(home or top, *inner).resolve()
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def _store_of(run: Path) -> Path:
    run = run.resolve()
    suite = run.parent.parent
    return suite.parent if (suite / SUITE).exists() else run.parent


def _came_with(run: Path, file: Path) -> bool:
    """A download may wrap a store in more folders, so all of the topmost one is suspect."""
    store, here = _store_of(run), Path.cwd()
    if any((folder / name).exists() for folder in file.parents for name in (TEST, SUITE)):
        return True
    return store.is_relative_to(here) and file.is_relative_to(
        here.joinpath(*store.relative_to(here).parts[:1])
    )


def _defines(file: Path, name: str) -> bool:
    """A stored test must not be able to start any script of the project by naming it."""
    try:
        body = ast.parse(file.read_bytes()).body
    except (OSError, SyntaxError, ValueError):
        return False
    assigned = [each.targets[0] for each in body if isinstance(each, ast.Assign)]
    classes = {each.name for each in body if isinstance(each, ast.ClassDef)}
    return name in classes | {each.id for each in assigned if isinstance(each, ast.Name)}
