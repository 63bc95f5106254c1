"""Gives each simulated process modules of its own, as if it had an interpreter to itself.

Only modules with no state are shared. Every other one, also of the standard library, is run afresh
for each process, and `sys.modules` is changed over whenever another process gets the processor.
"""

from __future__ import annotations

import importlib
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType, ModuleType
from typing import Any

from splitbrain.cluster.simos import code_cache
from splitbrain.cluster.simos.cpu import CPU, as_kernel, replace, running
from splitbrain.cluster.simos.guard import OWN_IO, decline_import, is_third_party

# Loaded once for all processes: the harness itself, and what cannot be loaded twice.
_ONCE = ("splitbrain", "numpy", "scipy", "pandas", "pyarrow", "greenlet")

# What every process starts with, and what the harness itself has imported.
shared: dict[str, Any] = {}
harness: dict[str, Any] = {}
_real_finders: list[Any] = []
_found: dict[tuple[str, tuple[str, ...]], tuple[str, Any]] = {}
_loaded_extensions: dict[str, int] = {}


class Modules:
    """Those of one process."""

    def __init__(self) -> None:
        self._own: dict[str, Any] = {}
        self._count = -1
        self.changed = False
        # The thread that is running each module's top level.
        self.importers: dict[str, object] = {}
        self._lacks: dict[Modules, tuple[object, list[str]]] = {}

    def move_in(self, leaving: Modules | None) -> None:
        loaded = sys.modules
        if leaving is not None:
            if leaving.changed or leaving._count != len(loaded):
                leaving._own = {k: v for k, v in loaded.items() if shared.get(k, leaving) is not v}
                leaving._lacks.clear()
                leaving.changed = False
            known, names = self._lacks.get(leaving, (None, []))
            if known is not leaving._own:
                names = [name for name in leaving._own if name not in self._own]
                self._lacks[leaving] = leaving._own, names
            for name in names:
                if name in shared:
                    loaded[name] = shared[name]
                else:
                    loaded.pop(name, None)
        loaded.update(self._own)
        self._count = len(loaded)


@contextmanager
def _importing() -> Iterator[None]:
    thread = running()
    thread.imports += 1
    thread.process.modules.changed = True
    try:
        yield
    finally:
        thread.imports -= 1
        thread.process.modules.changed = True


class _Source(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        root = running().process.machine.kernel.root
        with as_kernel():
            own = self.path.startswith(root) and not is_third_party(self.path)
            return code_cache.own(self.path) if own else code_cache.installed(self.path)

    def exec_module(self, module: ModuleType) -> None:
        importers = running().process.modules.importers
        importers[self.name] = running()
        try:
            with _importing():
                exec(self.get_code(self.name), vars(module))
        finally:
            importers.pop(self.name, None)


class _Extension(ExtensionFileLoader):
    """An extension keeps classes of the modules that it first met, so each process loads a copy."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        copies = _loaded_extensions[self.path] = _loaded_extensions.get(self.path, -1) + 1
        with _importing():
            if not copies:
                return super().create_module(spec)
            root = running().process.machine.kernel.root
            copy = os.path.join(root, f".{copies}-{spec.name}.so")
            with as_kernel():
                shutil.copyfile(self.path, copy)
            try:
                return super().create_module(ModuleSpec(spec.name, self, origin=copy))
            finally:
                with as_kernel():
                    os.unlink(copy)

    def exec_module(self, module: ModuleType) -> None:
        with _importing():
            super().exec_module(module)


class _Once:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, own, meta_path = module.__name__, dict(sys.modules), sys.meta_path
        del own[name]
        sys.modules.clear()
        sys.modules.update(harness)
        sys.meta_path = list(_real_finders)
        try:
            with as_kernel():
                importlib.import_module(name)
        finally:
            harness.update(sys.modules)
            share_harness()
            sys.modules.clear()
            sys.modules.update(shared | own)
            sys.meta_path = meta_path


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if name.partition(".")[0] in _ONCE:
            return ModuleSpec(name, _Once()) if _search(name, path) else None  # type: ignore[arg-type]
        if CPU.thread is None:
            return None
        key = (name, tuple(sys.path if path is None else path))
        if key not in _found:
            with as_kernel():
                spec = _search(name, path)
            if spec is not None and name in OWN_IO:
                decline_import(name)
            kind = type(spec and spec.loader)
            if kind is SourceFileLoader:
                _found[key] = spec.origin, _Source
            elif kind is ExtensionFileLoader and "lib-dynload" not in spec.origin:
                _found[key] = spec.origin, _Extension
            else:
                return spec
        origin, loader = _found[key]
        return spec_from_file_location(name, origin, loader=loader(name, origin))


def _search(name: str, path: Sequence[str] | None) -> Any:
    for entry in sys.path:
        # The finder of a relative entry keeps the directory of whoever used it first.
        if not os.path.isabs(entry):
            sys.path_importer_cache.pop(entry, None)
    return next(filter(None, (finder.find_spec(name, path) for finder in _real_finders)), None)


def _await_import(name: str) -> None:
    """The interpreter's own lock takes all simulated threads for one, and lets each through."""
    thread = running()
    # Bounded, since two threads may be importing each other's modules.
    for _ in range(1000):
        if thread.process.modules.importers.get(name, thread) is thread:
            return
        thread.sleep(0.002)


def install() -> None:
    replace(sys.modules["_frozen_importlib"], _lock_unlock_module=_await_import)


def finders() -> list[Any]:
    return [_Finder(), *_real_finders]


def share_harness() -> None:
    shared.update({name: each for name, each in harness.items() if name.partition(".")[0] in _ONCE})


def remember_harness() -> None:
    harness.update(sys.modules)
    # setuptools' own finder imports modules, and would do so for whoever asked first.
    _real_finders[:] = [each for each in sys.meta_path if "distutils" not in type(each).__module__]
    for module in harness.values():
        if isinstance(getattr(module, "__loader__", None), ExtensionFileLoader):
            _loaded_extensions[module.__loader__.path] = 0
