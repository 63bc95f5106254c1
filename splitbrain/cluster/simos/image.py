"""Turns this interpreter into the one that simulated processes see. There is no way back."""

from __future__ import annotations

import _random
import builtins
import functools
import gc
import importlib
import io
import os
import sys
import types
from collections.abc import Callable, Mapping
from typing import Any

from splitbrain.cluster.simos import (
    clocks,
    fd_calls,
    guard,
    hashing,
    mapping,
    modules,
    names,
    opening,
    paths,
    polling,
    signals,
    sockets,
    threads,
    ticks,
)
from splitbrain.cluster.simos.cpu import replace, running
from splitbrain.cluster.simos.semaphore import SemLock
from splitbrain.streams import stream

# Modules with no state that matters, as the harness has them, with their submodules.
_STATELESS = """
    sys builtins os posix posixpath genericpath stat _stat errno time io _io abc _abc codecs _codecs
    encodings _frozen_importlib _frozen_importlib_external zipimport _imp marshal site gc _warnings
    _weakref _weakrefset types typing _typing enum re _sre collections _collections _collections_abc
    functools _functools itertools operator _operator keyword reprlib copy copyreg contextlib
    dataclasses inspect ast _ast dis opcode _opcode token tokenize linecache traceback textwrap
    string _string numbers math struct _struct heapq _heapq bisect _bisect binascii base64 zlib json
    _json pickle _pickle _compat_pickle pathlib fnmatch ntpath datetime _datetime ipaddress array
    contextvars _contextvars hashlib _hashlib _blake2 hmac locale _locale __future__ unicodedata
    decimal _decimal fractions ctypes _ctypes _ssl sysconfig
""".split()  # noqa: SIM905
# Their other submodules have state, or use modules that have.
_STATELESS_ALONE = """
    importlib importlib._bootstrap importlib._bootstrap_external importlib.machinery importlib.util
    importlib._abc
""".split()  # noqa: SIM905
# These have none either, but are built on what is simulated, so they are imported again over that.
_REBUILT = """
    selectors socket ssl signal shutil gzip bz2 lzma calendar quopri glob pprint
""".split()  # noqa: SIM905
# Without these accelerators, the standard library uses Python code that the simulator can switch.
_ABSENT = ("_asyncio", "_queue", "_uuid")


class _Random(_random.Random):
    def __init__(self, seed: Any = None) -> None:
        _Random.seed(self, seed)

    def seed(self, seed: Any = None) -> None:
        super().seed(running().process.entropy.getrandbits(128) if seed is None else seed)


def _exit_handlers() -> list[Any]:
    handlers: list[Any] = running().process.state.setdefault("atexit", [])
    return handlers


def _at_exit(function: Callable[..., Any], /, *args: Any, **named: Any) -> Callable[..., Any]:
    _exit_handlers().append(functools.partial(function, *args, **named))
    return function


def _not_at_exit(function: Callable[..., Any]) -> None:
    _exit_handlers()[:] = [each for each in _exit_handlers() if each.func != function]


def _nothing(*args: Any, **named: Any) -> None:
    pass


def _urandom(size: int, flags: int = 0) -> bytes:
    if size < 0:
        raise ValueError("negative argument not allowed")
    return running().process.entropy.randbytes(size)


def _built_in_modules() -> dict[str, Mapping[str, Any]]:
    lookups = ("getaddrinfo", "getnameinfo", "gethostname", "gethostbyaddr", "gethostbyname")
    fakes: dict[str, Mapping[str, Any]] = {
        "_socket": sockets.FAKES | {n: getattr(names, n) for n in (*lookups, "gethostbyname_ex")},
        "select": polling.FAKES,
        "_thread": threads.FAKES,
        "_signal": signals.FAKES,
        "mmap": mapping.FAKES,
        "fcntl": fd_calls.FCNTL,
        "_random": {"Random": _Random},
        "atexit": {"register": _at_exit, "unregister": _not_at_exit},
        "_posixsubprocess": {"fork_exec": lambda args, *rest: guard.starts(args)},
        "_multiprocessing": {"SemLock": SemLock},
        "faulthandler": dict.fromkeys(
            ("enable", "disable", "register", "dump_traceback_later"), _nothing
        ),
    }
    if importlib.util.find_spec("_sqlite3"):
        from splitbrain.cluster.simos import sqlite

        fakes["_sqlite3"] = sqlite.FAKES
    return fakes


def _with_fakes(name: str, fakes: Mapping[str, Any]) -> types.ModuleType:
    real, module = importlib.import_module(name), types.ModuleType(name)
    vars(module).update(vars(real))
    for member, fake in fakes.items():
        if hasattr(real, member):
            # A function would bind as a method in a class, which the built-in does not.
            plain = isinstance(fake, types.FunctionType)
            setattr(module, member, _Unbound(fake) if plain else fake)
    return module


class _Unbound(functools.partial[Any]):
    def __get__(self, instance: object, owner: object = None) -> _Unbound:
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self.func, name)


def _patch_shared_modules() -> None:
    before = dict(vars(os))
    for part in (clocks, paths, fd_calls, opening, guard):
        part.install()
    uname = os.uname()
    replace(
        os,
        **dict.fromkeys(("urandom", "getrandom"), _urandom),
        **dict.fromkeys(("kill", "killpg"), signals.kill),
        **dict.fromkeys(("getpid", "getpgrp"), lambda: running().process.pid),
        **dict.fromkeys(("putenv", "unsetenv", "register_at_fork", "setsid", "setpgid"), _nothing),
        **dict.fromkeys(("setuid", "setgid", "seteuid", "setegid", "setgroups"), _nothing),
        **dict.fromkeys(
            ("mkfifo", "mknod"), lambda *args, **named: guard.refuse("makes a special file")
        ),
        getppid=lambda: 1,
        cpu_count=lambda: 2,
        sched_getaffinity=lambda pid: {0, 1},
        sched_yield=lambda: running().sleep(1e-6),
        uname=lambda: os.uname_result((uname[0], names.gethostname(), *uname[2:])),
        abort=lambda: running().process.exit(running(), -6),
        _exit=lambda status: running().process.exit(running(), status & 255),
    )
    replace(sys, set_asyncgen_hooks=threads.set_generator_hooks)
    # It runs at fixed virtual times, whatever a program asks for.
    replace(gc, enable=_nothing, unfreeze=_nothing, collect=lambda generation=2: _collect())
    for abilities in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
        abilities |= {
            getattr(os, n) for n, old in before.items() if callable(old) and old in abilities
        }
    setattr(builtins, ticks.NAME, ticks.tick)


def _collect() -> int:
    return running().process.machine.kernel.collect(2)


def build() -> None:
    """Make what processes share. The harness goes on as before, until `enter`."""
    fakes = {name: _with_fakes(name, members) for name, members in _built_in_modules().items()}
    for name in (*_STATELESS, *_STATELESS_ALONE):
        if importlib.util.find_spec(name):
            importlib.import_module(name)
    hashing.install()
    _patch_shared_modules()
    modules.remember_harness()
    modules.install()
    kept = {
        name: module
        for name, module in sys.modules.items()
        if name.partition(".")[0] in _STATELESS or name in _STATELESS_ALONE
    }
    _load(kept | fakes | dict.fromkeys(_ABSENT))
    try:
        for name in _REBUILT:
            try:
                importlib.import_module(name)
            except ImportError:
                continue
        modules.shared.update(sys.modules)
    finally:
        _load(modules.harness)
    # Each process has filters and finalisers of its own.
    for name in ("warnings", "weakref"):
        modules.shared.pop(name, None)
    modules.share_harness()
    vars(modules.shared["socket"])["io"] = types.SimpleNamespace(**vars(io) | opening.BUFFERS)
    if "ssl" in modules.shared:
        from splitbrain.cluster.simos import tls

        modules.shared["ssl"].SSLContext._wrap_socket = tls.wrap_socket


def enter(seed: object) -> None:
    """In the process of one run, before its kernel is made."""
    modules.harness.update(sys.modules)
    modules.share_harness()
    # NumPy is loaded once for all processes, and seeds itself from the harness's `random`.
    vars(modules.harness["random"])["_urandom"] = stream(seed, "shared entropy").randbytes
    _load(modules.shared)
    sys.meta_path = modules.finders()
    # A module that is loaded by its path would leave its cache outside the directory.
    sys.dont_write_bytecode = True
    gc.disable()
    gc.freeze()


def _load(loaded: Mapping[str, Any]) -> None:
    sys.modules.clear()
    sys.modules.update(loaded)
