"""Finds a user's object by `module:attribute` or `file.py:attribute`."""

import importlib
import importlib.util
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from splitbrain.errors import UsageError, unknown_name

T = TypeVar("T")


def load(reference: str, kind: type[T]) -> T:
    """The attribute may be an instance of `kind`, or a subclass that takes no arguments."""
    found = load_attribute(reference)
    if isinstance(found, type) and issubclass(found, kind):
        try:
            found = found()
        except TypeError as error:
            raise UsageError(f"{reference} cannot be built: {error}") from None
    if not isinstance(found, kind):
        raise UsageError(f"{reference} is not a splitbrain.{kind.__name__}")
    return found


def load_attribute(reference: str) -> object:
    module, attribute = load_module(reference), reference.rpartition(":")[2]
    if not hasattr(module, attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise unknown_name(f"attribute of {module.__name__}", attribute, public)
    return getattr(module, attribute)


def load_module(reference: str) -> ModuleType:
    place = reference.rpartition(":")[0]
    try:
        if place.endswith(".py"):
            return _import_file(Path(place).resolve())
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return importlib.import_module(place)
    except UsageError:
        raise
    except (Exception, SystemExit) as error:
        raise UsageError(f"{place} cannot be imported: {type(error).__name__}: {error}") from None


def _import_file(path: Path) -> ModuleType:
    # Named after the file, as on a node, since the codec tells messages apart by their module.
    if not path.is_file():
        raise UsageError(f"{path}: no such file")
    if (known := sys.modules.get(path.stem)) is not None:
        if Path(getattr(known, "__file__", None) or "").resolve() != path:
            raise UsageError(f"{path}: another module is named {path.stem}; rename the file")
        return known
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[path.stem]
        raise
    return module
