"""Lets a thread be preempted within the program's own code, where CPython itself might do so.

That is on entering a function, on each turn of a loop, and after a call.
"""

import ast
from collections.abc import Callable
from types import CodeType

from splitbrain.cluster.simos.cpu import CPU, TICK

NAME = "__splitbrain_tick__"
_SIMPLE = (ast.Expr, ast.Assign, ast.AugAssign, ast.AnnAssign)
_REPEATED = (ast.FunctionDef, ast.AsyncFunctionDef, ast.For, ast.AsyncFor, ast.While)


def tick() -> None:
    if (thread := CPU.thread) is not None:
        thread.spend(TICK)


def compile_with_ticks(
    source: bytes | str, file: str, then: Callable[[ast.AST], None] = lambda tree: None
) -> CodeType:
    tree = ast.parse(source, file)
    for node in list(ast.walk(tree)):
        for field in ("body", "orelse", "finalbody"):
            if isinstance(block := getattr(node, field, None), list) and block:
                opens = field == "body" and isinstance(node, _REPEATED)
                setattr(node, field, _with_ticks(block, opens))
    then(tree)
    return compile(tree, file, "exec", dont_inherit=True)


def _with_ticks(block: list[ast.stmt], opens: bool) -> list[ast.stmt]:
    ticked: list[ast.stmt] = []
    for statement in block:
        ticked.append(statement)
        if isinstance(statement, _SIMPLE) and any(
            isinstance(part, ast.Call) for part in ast.walk(statement)
        ):
            ticked.append(_tick_at(statement))
    if opens:
        first = block[0]
        docstring = isinstance(first, ast.Expr) and isinstance(first.value, ast.Constant)
        ticked.insert(docstring, _tick_at(first))
    return ticked


def _tick_at(statement: ast.stmt) -> ast.stmt:
    call = ast.Expr(ast.Call(ast.Name(NAME, ast.Load()), [], []))
    for node in ast.walk(call):
        ast.copy_location(node, statement)
    return call
