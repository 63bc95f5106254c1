"""Compiled code, kept across lives and across runs, since each life imports its modules afresh."""

import os
from importlib.machinery import SourceFileLoader
from types import CodeType

from splitbrain.cluster.simos.ticks import compile_with_ticks

_installed: dict[str, tuple[tuple[int, int], CodeType]] = {}
_checked: set[str] = set()
_own: dict[tuple[bytes, str], CodeType] = {}
# The installed files that this run had to read.
missed: list[str] = []


def installed(path: str) -> CodeType:
    if path not in _checked:
        if warm(path):
            missed.append(path)
        _checked.add(path)
    return _installed[path][1]


def warm(path: str) -> bool:
    """Say whether it had to be read."""
    found = os.stat(path)
    stamp = (found.st_mtime_ns, found.st_size)
    if path in _installed and _installed[path][0] == stamp:
        return False
    code = SourceFileLoader("cached", path).get_code("cached")
    assert code is not None
    _installed[path] = stamp, code
    return True


def own(path: str) -> CodeType:
    """A file of the program's own, which may be preempted between any two calls."""
    with open(path, "rb") as file:
        source = file.read()
    if (source, path) not in _own:
        same = next((code for (text, _), code in _own.items() if text == source), None)
        _own[source, path] = _moved(same, path) if same else compile_with_ticks(source, path)
    return _own[source, path]


def _moved(code: CodeType, path: str) -> CodeType:
    inner = (_moved(each, path) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=path, co_consts=tuple(inner))
