"""Which statements of a system have run, in a hunt."""

import ast
import asyncio
import contextlib
import gc
import sys
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from types import CodeType, FunctionType

from packaging.requirements import Requirement

from splitbrain.cluster import probes
from splitbrain.cluster.real.requirements import parsed
from splitbrain.harness import registry
from splitbrain.harness.sandbox import Survey
from splitbrain.systems.foreign import ForeignSystem
from splitbrain.systems.loading import load_module

# Planted bugs are no part of a system, and the harness calls the rest outside a run.
_BUGS, _OUTSIDE_A_RUN = "bugs.py", ("bugs", "validate", "workloads_for", "promise", "refusal")


class Coverage(Survey):
    """Of a Node program. Each function gets a probed copy of its code, and then its own back."""

    def __init__(self, system: str) -> None:
        super().__init__(first_runs=probes.FirstRuns(_here_and_now))
        self._probed: dict[tuple[str, str, int], CodeType] = {}
        root, files = _files_of(system)
        for file in files:
            with contextlib.suppress(OSError, SyntaxError):
                self._read(file, Path(file).relative_to(root).as_posix())

    @contextlib.contextmanager
    def measuring(self) -> Iterator[None]:
        originals = []
        for function in [each for each in gc.get_objects() if type(each) is FunctionType]:
            code = function.__code__
            probed = self._probed.get(_name_of(code))
            if probed is not None and probed.co_freevars == code.co_freevars:
                originals.append((function, code))
                # It stays, since a closure that is made meanwhile may outlive this block.
                function.__globals__[probes.NAME] = self.first_runs
                function.__code__ = probed
        try:
            yield
        finally:
            for function, code in originals:
                function.__code__ = code

    def _read(self, file: str, shown: str) -> None:
        tree = ast.parse(source := Path(file).read_bytes(), file)
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Attribute(attr="sometimes"), [_, ast.Constant(str(claim))]):
                    self.claims.add(claim)
        probes.add_probes(tree, source, shown, _OUTSIDE_A_RUN)
        module = compile(tree, file, "exec", dont_inherit=True)
        self.statements.update(probes.probes_in(module))
        self._probed |= {_name_of(code): code for code in probes.probed_functions(module)}


def survey_of(system: ForeignSystem) -> Survey:
    """For an unmodified program: its own files, and the packages that its adapter requires."""
    installed = {}
    for wanted in parsed(system.requirements):
        with contextlib.suppress(PackageNotFoundError):
            for file in distribution(Requirement(wanted).name).files or ():
                if file.suffix == ".py":
                    installed[str(file.locate())] = file.as_posix()
    return Survey(installed)


def _here_and_now() -> tuple[float, str]:
    loop = asyncio._get_running_loop()
    return (0.0, "") if loop is None else (loop.time(), getattr(loop, "owner", ""))


def _files_of(system: str) -> tuple[Path, list[str]]:
    """The loaded modules in the system's package, or beside its file."""
    module = load_module(registry.reference_of(system))
    root = Path(module.__file__ or "").parent
    loaded = {getattr(each, "__file__", None) or "" for each in list(sys.modules.values())}
    if module.__package__:
        files = {file for file in loaded if Path(file).is_relative_to(root)}
    else:
        files = {module.__file__ or ""} | (
            {file for file in loaded if Path(file).parent == root} & _used_by(module, set())
        )
    return root, sorted(file for file in files if file.endswith(".py") and Path(file).name != _BUGS)


def _used_by(module: object, found: set[str]) -> set[str]:
    """The files that a module takes names from, and so on while they lie beside it."""
    beside = Path(getattr(module, "__file__", None) or "").parent
    for value in list(vars(module).values()):
        source = sys.modules.get(str(getattr(value, "__module__", "")), value)
        file = getattr(source, "__file__", None)
        if isinstance(file, str) and file not in found and Path(file).parent == beside:
            found.add(file)
            _used_by(source, found)
    return found


def _name_of(code: CodeType) -> tuple[str, str, int]:
    return code.co_filename, code.co_qualname, code.co_firstlineno
