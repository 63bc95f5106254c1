"""Refuses, by name and with the line that did it, whatever would leave the simulation."""

from __future__ import annotations

import errno
import linecache
import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, NoReturn

import splitbrain
from splitbrain.cluster.simos.cpu import CPU, as_kernel, running
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.errors import UsageError

WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
# Extensions that have sockets, an event loop or threads of their own.
OWN_IO = {
    *("uvloop", "grpc._cython", "zmq.backend", "gevent", "eventlet", "pycurl", "pycares"),
    *("psycopg2._psycopg", "psycopg_binary", "psycopg_c", "MySQLdb._mysql", "confluent_kafka"),
}
_STDLIB = sysconfig.get_paths()["stdlib"] + os.sep
_OURS = os.path.dirname(splitbrain.__file__) + os.sep
# These ask a command about the machine, and do without when there is none.
_CURIOUS = tuple(_STDLIB + name for name in ("uuid.py", "platform.py", "ctypes/util.py"))


def decline_import(name: str) -> NoReturn:
    """A program may catch this and do without. If not, `insist_on_imports` refuses the run."""
    reason = describe(f"imports {name}, a C extension with its own I/O")
    running().process.state["imports"] = reason
    raise ImportError(reason, name=name)


def insist_on_imports(error: BaseException | None) -> None:
    """For an exception that nothing caught. A library may have put it in its own words."""
    process = running().process
    while error is not None and "imports" in process.state:
        if isinstance(error, ImportError):
            process.machine.kernel.abort(UsageError(process.state["imports"]))
        error = error.__cause__ or error.__context__


def is_third_party(file: str) -> bool:
    return "site-packages" in file or "dist-packages" in file


def frames_from(innermost: FrameType | None) -> list[tuple[str, int]]:
    return [(frame.f_code.co_filename, line) for frame, line in traceback.walk_stack(innermost)]


def blame(frames: Iterable[tuple[str, int]]) -> str:
    """The innermost line of a library and that of the program, out of frames innermost first."""
    places: list[str] = []
    for file, number in frames:
        library = is_third_party(file)
        ours = file.startswith(_OURS) and not file.startswith(_OURS + "databases")
        if ours or file.startswith("<frozen") or (file.startswith(_STDLIB) and not library):
            continue
        if not (library and places):
            line = linecache.getline(file, number).strip()
            name = file.rpartition("-packages/")[2] if library else os.path.basename(file)
            places.append(f"{name}:{number}" + (f" (`{line}`)" if line else ""))
        if not library:
            break
    return f", at {', from '.join(places)}" if places else ""


def refusal(who: str, what: str, frames: Iterable[tuple[str, int]]) -> str:
    return f"{who} {what}{blame(frames)}. That cannot be simulated: use --on docker or --on ssh"


def describe(what: str) -> str:
    machine = running().process.machine
    who = machine.name if machine.name in machine.kernel.nodes else "the adapter"
    frames = frames_from(sys._getframe())
    with as_kernel():
        return machine.kernel.scrub(refusal(who, what, frames))


def refuse(what: str) -> NoReturn:
    process = running().process
    if not process.alive:
        # A finaliser, which the collector runs for nobody in particular.
        raise failure(errno.EPERM)
    process.machine.kernel.abort(UsageError(describe(what)))


def confine(path: str) -> str:
    """Return the path, which has no links in it, if the running process may change it."""
    if (
        not (path + "/").startswith(running().process.machine.directory + "/")
        and path != os.devnull
    ):
        refuse(f"writes to {path}, outside its directory")
    return path


def _writes(*positions: int, follows: bool = True) -> Callable[..., None]:
    def check(*args: Any) -> None:
        for path in (args[position] for position in positions):
            name = f"/proc/self/fd/{path}" if isinstance(path, int) else os.fsdecode(path)
            head, tail = (name, "") if follows else os.path.split(name)
            with as_kernel():
                full = os.path.normpath(os.path.join(os.path.realpath(head), tail))
            confine(full)

    return check


def _opens(path: Any, mode: Any, flags: int) -> None:
    if flags & WRITING and not isinstance(path, int):
        _writes(0)(path)
        storage = running().process.machine.storage
        with as_kernel():
            if (full := os.path.realpath(os.fsdecode(path))) != os.devnull:
                storage.given_to_c(full)


def starts(command: Any) -> NoReturn:
    if any(file in _CURIOUS for file, _ in frames_from(sys._getframe())):
        raise failure(errno.ENOENT)
    words = [command] if isinstance(command, str | bytes | os.PathLike) else command
    refuse(f"starts the subprocess `{' '.join(map(os.fsdecode, words))[:80]}`")


def _looks_up(library: object, name: object) -> None:
    # These block every signal first, so the kernel's own refusal could not tell the line.
    if name in ("system", "popen", "posix_spawn", "posix_spawnp"):
        refuse(f"starts a process from C code, with `{name}`")


_CHECKS: dict[str, Callable[..., None]] = {
    "open": _opens,
    "subprocess.Popen": lambda executable, args, *rest: starts(args),
    "os.system": starts,
    **dict.fromkeys(("os.exec", "os.posix_spawn"), lambda path, args, *rest: starts(args)),
    **dict.fromkeys(("os.fork", "os.forkpty"), lambda: refuse("forks")),
    **dict.fromkeys(("os.kill", "os.killpg"), lambda *args: refuse("signals a real process")),
    **dict.fromkeys(("os.remove", "os.rmdir", "os.mkdir"), _writes(0, follows=False)),
    **dict.fromkeys(("os.chmod", "os.chown", "os.utime", "os.truncate"), _writes(0)),
    **dict.fromkeys(("os.setxattr", "os.removexattr"), _writes(0)),
    "os.rename": _writes(0, 1, follows=False),
    "os.link": _writes(0, 1),
    "os.symlink": _writes(1, follows=False),
    "socket.__new__": lambda *args: refuse("opens a real socket"),
    "_thread.start_new_thread": lambda *args: refuse("starts a real thread"),
    "_thread.start_joinable_thread": lambda *args: refuse("starts a real thread"),
    "ctypes.dlsym": _looks_up,
    "syslog.syslog": lambda *args: refuse("writes to the system's log"),
}


def _audit(event: str, args: tuple[Any, ...]) -> None:
    if event in _CHECKS and CPU.thread is not None:
        _CHECKS[event](*args)


def install() -> None:
    sys.addaudithook(_audit)
