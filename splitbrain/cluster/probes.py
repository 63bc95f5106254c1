"""Makes code say which of its statements run, and when and where each first does.

A tracer would double the cost of a run. So a look-up goes before every statement of a function.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator
from types import CodeType

NAME = "__splitbrain_ran__"
# A probe has the line, the file, and a text that names the statement after an edit has moved it.
_MARK, _PROBE = "\0", re.compile(r"\0\d+\0[^\0]+\0[^\0]*\Z")
_Functions = ast.FunctionDef | ast.AsyncFunctionDef


class FirstRuns(dict[str, tuple[float, str]]):
    """By probe, the simulated time at which it first ran, and the node."""

    def __init__(self, here_and_now: Callable[[], tuple[float, str]]) -> None:
        self._here_and_now = here_and_now

    def __missing__(self, probe: str) -> None:
        self[probe] = self._here_and_now()


def add_probes(tree: ast.AST, source: bytes, file: str, unprobed: Collection[str] = ()) -> None:
    """`file` is the name to show. `unprobed` names functions that are left alone."""
    lines = source.splitlines()
    for block in list(_blocks(tree, unprobed, inside=False)):
        for at, statement in reversed(list(enumerate(block))):
            if _does_something(statement):
                text = lines[statement.lineno - 1].strip().decode(errors="replace")
                probe = ast.Constant(_MARK.join(("", str(statement.lineno), file, text)))
                look_up = ast.Expr(ast.Subscript(ast.Name(NAME, ast.Load()), probe, ast.Load()))
                block.insert(at, ast.fix_missing_locations(ast.copy_location(look_up, statement)))


def probed_functions(module: CodeType) -> Iterator[CodeType]:
    codes = [module]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        if NAME in code.co_names:
            yield code


def probes_in(module: CodeType) -> Iterator[str]:
    for code in probed_functions(module):
        for each in code.co_consts:
            if isinstance(each, str) and _PROBE.match(each):
                yield each


def place_of(probe: str) -> tuple[str, int, str]:
    """The file, the line and its text."""
    _, line, file, text = probe.split(_MARK)
    return file, int(line), text


def _blocks(node: ast.AST, unprobed: Collection[str], *, inside: bool) -> Iterator[list[ast.stmt]]:
    """Each list of statements that is inside a function."""
    if isinstance(node, _Functions):
        if node.name in unprobed and not inside:
            return
        inside = True
    for _, value in ast.iter_fields(node):
        if inside and isinstance(value, list) and value and isinstance(value[0], ast.stmt):
            yield value
    for child in ast.iter_child_nodes(node):
        yield from _blocks(child, unprobed, inside=inside)


def _does_something(statement: ast.stmt) -> bool:
    is_literal = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    return not (is_literal or isinstance(statement, ast.Global | ast.Nonlocal | ast.Pass))
