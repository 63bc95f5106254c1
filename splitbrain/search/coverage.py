"""Which statements of a system run, and when each first does.

A tracer would double the cost of a run. So each function gets a copy of its code with a look-up
before every statement, and gets its own back afterwards.
"""

import ast
import asyncio
import contextlib
import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

from splitbrain.harness import registry
from splitbrain.systems.loading import load_module

_PROBE = "__splitbrain_ran__"
# Planted bugs are no part of a system, and the harness calls the rest outside a run.
_BUGS, _OUTSIDE_A_RUN = "bugs.py", ("bugs", "validate", "workloads_for", "promise", "refusal")

_Functions = ast.FunctionDef | ast.AsyncFunctionDef


class Statement(NamedTuple):
    file: str
    line: int
    # It names the statement after an edit has moved it.
    text: str


class FirstRuns(dict[int, float]):
    """By statement, the simulated time at which it first ran."""

    def __missing__(self, number: int) -> None:
        loop = asyncio._get_running_loop()
        self[number] = 0.0 if loop is None else loop.time()


class Coverage:
    def __init__(self, system: str) -> None:
        self.statements: list[Statement] = []
        # Each claim that the code passes to `sometimes` as a literal, reached or not.
        self.claims: set[str] = set()
        self.first_runs = FirstRuns()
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
                function.__globals__[_PROBE] = self.first_runs
                function.__code__ = probed
        try:
            yield
        finally:
            for function, code in originals:
                function.__code__ = code

    def _read(self, file: str, shown: str) -> None:
        tree = ast.parse(source := Path(file).read_bytes(), file)
        lines = source.splitlines()
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Attribute(attr="sometimes"), [_, ast.Constant(str(claim))]):
                    self.claims.add(claim)
        for block in list(_blocks(tree, inside=False)):
            for at, statement in reversed(list(enumerate(block))):
                if _does_something(statement):
                    text = lines[statement.lineno - 1].strip().decode(errors="replace")
                    block.insert(at, _probe(len(self.statements), statement))
                    self.statements.append(Statement(shown, statement.lineno, text))
        codes = [compile(tree, file, "exec", dont_inherit=True)]
        for code in codes:
            codes += [each for each in code.co_consts if isinstance(each, CodeType)]
            if _PROBE in code.co_names:
                self._probed[_name_of(code)] = code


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


def _blocks(node: ast.AST, *, inside: bool) -> Iterator[list[ast.stmt]]:
    """Each list of statements that is inside a function."""
    if isinstance(node, _Functions):
        if node.name in _OUTSIDE_A_RUN and not inside:
            return
        inside = True
    for _, value in ast.iter_fields(node):
        if inside and isinstance(value, list) and value and isinstance(value[0], ast.stmt):
            yield value
    for child in ast.iter_child_nodes(node):
        yield from _blocks(child, inside=inside)


def _does_something(statement: ast.stmt) -> bool:
    is_literal = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return not (is_literal or isinstance(statement, ast.Global | ast.Nonlocal | ast.Pass))


def _probe(number: int, before: ast.stmt) -> ast.stmt:
    look_up = ast.Subscript(ast.Name(_PROBE, ast.Load()), ast.Constant(number), ast.Load())
    return ast.fix_missing_locations(ast.copy_location(ast.Expr(look_up), before))


def _name_of(code: CodeType) -> tuple[str, str, int]:
    return code.co_filename, code.co_qualname, code.co_firstlineno
