"""Compiled code, kept across lives and across runs, since each life imports its modules afresh."""

import ast
import os
from importlib.machinery import SourceFileLoader
from types import CodeType

from splitbrain.cluster.probes import add_probes, probes_in
from splitbrain.cluster.simos.ticks import compile_with_ticks

# A path, and the name that its probes show, if it has any.
_File = tuple[str, str | None]

_installed: dict[_File, tuple[tuple[int, int], CodeType]] = {}
_checked: set[str] = set()
_own: dict[tuple[bytes, str], CodeType] = {}
# The installed files that this run had to read.
missed: list[_File] = []


class _Survey:
    # While statements are measured: the machines' directory, and the installed files to probe.
    root: str | None = None
    installed: dict[str, str] = {}
    statements: set[str] = set()


SURVEY = _Survey()


def installed(path: str) -> CodeType:
    file = path, SURVEY.installed.get(path)
    if path not in _checked:
        if warm(*file):
            missed.append(file)
        _checked.add(path)
        if path in SURVEY.installed:
            SURVEY.statements.update(probes_in(_installed[file][1]))
    return _installed[file][1]


def warm(path: str, shown: str | None) -> bool:
    """Say whether it had to be read."""
    found = os.stat(path)
    stamp = (found.st_mtime_ns, found.st_size)
    if (known := _installed.get((path, shown))) and known[0] == stamp:
        return False
    loader = SourceFileLoader("cached", path)
    if shown is None:
        code = loader.get_code("cached")
        assert code is not None
    else:
        tree = ast.parse(source := loader.get_data(path), path)
        add_probes(tree, source, shown)
        code = compile(tree, path, "exec", dont_inherit=True)
    _installed[path, shown] = stamp, code
    return True


def own(path: str) -> CodeType:
    """A file of the program's own, which may be preempted between any two calls."""
    with open(path, "rb") as file:
        source = file.read()
    if (source, path) not in _own:
        same = next((code for (text, _), code in _own.items() if text == source), None)
        _own[source, path] = _moved(same, path) if same else _compiled(source, path)
    return _own[source, path]


def _compiled(source: bytes, path: str) -> CodeType:
    if SURVEY.root is None:
        return compile_with_ticks(source, path)
    in_its_node = os.path.relpath(path, SURVEY.root).partition("/")[2]
    code = compile_with_ticks(source, path, lambda tree: add_probes(tree, source, in_its_node))
    SURVEY.statements.update(probes_in(code))
    return code


def _moved(code: CodeType, path: str) -> CodeType:
    inner = (_moved(each, path) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=path, co_consts=tuple(inner))
