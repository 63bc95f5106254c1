"""Runs a `python3 ...` command as a simulated process, from its arguments to its exit status."""

from __future__ import annotations

import builtins
import contextlib
import importlib
import os
import sys
import traceback
import typing
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from splitbrain.cluster.simos import code_cache
from splitbrain.cluster.simos.commands import Command, not_python, parse
from splitbrain.cluster.simos.cpu import as_kernel, running
from splitbrain.cluster.simos.guard import insist_on_imports
from splitbrain.cluster.simos.ticks import compile_with_ticks
from splitbrain.errors import ClusterError, UsageError

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine
    from splitbrain.cluster.simos.process import Process

_ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/bin:/bin", "LANG": "C.UTF-8"}
_HERE = os.path.dirname(__file__)
# The standard library and the installed packages, without the project's own directories.
_LIBRARIES = list(sys.path)


def start(machine: Machine, argv: Sequence[str]) -> Process:
    if (command := parse(argv)) is None:
        raise UsageError(not_python(machine.name, argv))
    directory = machine.directory
    script = os.path.normpath(os.path.join(directory, command.target))
    with as_kernel():
        packed = os.path.isdir(script) or script.endswith((".pyz", ".zip"))
    first = directory if command.how else script if packed else os.path.dirname(script)
    more = filter(None, command.environment.get("PYTHONPATH", "").split(":"))
    path = [first, *(os.path.normpath(os.path.join(directory, each)) for each in more), *_LIBRARIES]
    environment = {**_ENVIRONMENT, "HOME": directory, "HOSTNAME": machine.name}
    words = [command.how or command.target, *command.arguments]
    process = machine.launch(words, path, environment | command.environment)
    process.spawn(lambda: _live(command, script, packed))
    return process


def _live(command: Command, script: str, packed: bool) -> None:
    thread = running()
    process, status = thread.process, 0
    # Cached annotations would name the classes of another process.
    for clear in vars(typing)["_cleanups"]:
        clear()
    main = sys.modules["__main__"] = ModuleType("__main__")
    vars(main)["__builtins__"] = builtins
    process.modules.changed = True
    try:
        _run(command, script, packed, main)
    except SystemExit as stop:
        status = stop.code & 255 if isinstance(stop.code, int) else int(stop.code is not None)
        if not isinstance(stop.code, int | None):
            print(stop.code, file=sys.stderr)
    except BaseException as error:
        _own_up(process, error)
        status = 1
        _show(error)
    if "threading" in sys.modules:
        with contextlib.suppress(BaseException):
            vars(sys.modules["threading"])["_shutdown"]()
    while handlers := process.state.get("atexit"):
        try:
            handlers.pop()()
        except BaseException as error:
            _show(error)
    for stream in list(process.state.get("io", {}).values()):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    process.exit(thread, status)


def _run(command: Command, script: str, packed: bool, main: ModuleType) -> None:
    if command.how == "-m" or (packed and not command.how):
        run_as_main = vars(importlib.import_module("runpy"))["_run_module_as_main"]
        run_as_main(command.target if command.how else "__main__", bool(command.how))
        return
    try:
        with as_kernel():
            inline = command.how == "-c"
            code = (
                compile_with_ticks(command.target, "<string>") if inline else code_cache.own(script)
            )
    except OSError as error:
        print(f"python3: can't open file {script!r}: {error.strerror}", file=sys.stderr)
        sys.exit(2)
    if not inline:
        main.__file__ = script
    exec(code, vars(main))


def _own_up(process: Process, error: BaseException) -> None:
    """What is the simulator's doing must not pass for a crash of the program."""
    insist_on_imports(error)
    kernel = process.machine.kernel
    frames = traceback.extract_tb(error.__traceback__)
    slip = isinstance(error, AttributeError | NameError | AssertionError | IndexError)
    if slip and frames[-1].filename.startswith(_HERE):
        text = "".join(traceback.format_exception(error))
        kernel.abort(ClusterError(f"the simulator failed under {process.machine.name}:\n{text}"))


def _show(error: BaseException) -> None:
    if sys.excepthook is not sys.__excepthook__:
        with contextlib.suppress(Exception):
            sys.excepthook(type(error), error, error.__traceback__)
        return
    shown = traceback.TracebackException.from_exception(error)
    hidden = (_HERE, "<frozen importlib")
    shown.stack[:] = [frame for frame in shown.stack if not frame.filename.startswith(hidden)]
    shown.print()
