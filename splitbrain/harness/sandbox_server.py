"""The child that `sandbox` starts. It forks for each run, and explains a run that died."""

import contextlib
import faulthandler
import os
import re
import resource
import select
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path
from typing import NoReturn

import msgspec

from splitbrain.cluster.simos import confinement
from splitbrain.errors import ClusterError, UsageError

_ANSWER, _MISSED, _OUTPUT = "answer.json", "missed.json", "output"
_MEMORY, _ROOM_NEEDED = "/dev/shm", 1 << 30
_FRAME = re.compile(r'  File "(.*)", line (\d+) in ')


def serve() -> None:
    # Some hashes, such as that of None, are still addresses.
    if confinement.fix_addresses():
        os.execv(sys.executable, sys.orig_argv)
    # The simulator is imported only now, so that starting again costs little.
    from splitbrain.cluster.simos import image
    from splitbrain.cluster.simos.process import FIRST_FD
    from splitbrain.harness import simulated

    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit())
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (min(FIRST_FD, most) if most > 0 else FIRST_FD, most)
    )
    simulated.preload()
    image.build()
    with contextlib.suppress(SystemExit, BrokenPipeError):
        for line in orders:
            root = os.path.realpath(tempfile.mkdtemp(prefix="splitbrain-", dir=_scratch()))
            try:
                answers.write(
                    _answer(line, Path(root), (orders.fileno(), answers.fileno())) + b"\n"
                )
                answers.flush()
            finally:
                shutil.rmtree(root, ignore_errors=True)
    # Nothing is left to tidy up, and the interpreter is not as its own exit expects.
    os._exit(0)


def _scratch() -> str | None:
    """In memory if there is room, since the syncs of C code are real."""
    with contextlib.suppress(OSError):
        found = os.statvfs(_MEMORY)
        roomy = found.f_bavail * found.f_frsize > _ROOM_NEEDED
        if roomy and not found.f_flag & os.ST_NOEXEC and os.access(_MEMORY, os.W_OK):
            return _MEMORY
    return None


def _answer(order: bytes, root: Path, pipes: tuple[int, int]) -> bytes:
    from splitbrain.cluster.simos import code_cache
    from splitbrain.harness.sandbox import Evidence

    ended, alive = os.pipe()
    if (child := os.fork()) == 0:
        for fd in (*pipes, ended):
            os.close(fd)
        _run(order, root)
    os.close(alive)
    try:
        if ended not in select.select([ended, pipes[0]], [], [])[0]:
            # Nobody waits for the answer any more.
            sys.exit()
    except SystemExit:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        _, status, usage = os.wait4(child, 0)
        os.close(ended)
    if status == 0 and (root / _ANSWER).exists():
        evidence = msgspec.json.decode((root / _ANSWER).read_bytes(), type=Evidence)
        for path, shown in msgspec.json.decode((root / _MISSED).read_bytes()):
            with contextlib.suppress(OSError, SyntaxError):
                code_cache.warm(path, shown)
    else:
        evidence = Evidence()
        try:
            _explain_death(os.waitstatus_to_exitcode(status), root)
        except UsageError as error:
            evidence.refusal = str(error)
        except ClusterError as error:
            evidence.failure = str(error)
    evidence.processor_seconds = usage.ru_utime + usage.ru_stime
    return msgspec.json.encode(evidence)


def _run(order: bytes, root: Path) -> NoReturn:
    from splitbrain.cluster.simos import code_cache
    from splitbrain.harness import simulated
    from splitbrain.harness.sandbox import Evidence, Order

    status = 1
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        output = os.open(root / _OUTPUT, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        os.dup2(output, 1)
        os.dup2(output, 2)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.enable(2)
        faulthandler.register(signal.SIGSYS, 2, chain=True)
        try:
            (root / "machines").mkdir()
            confinement.confine_to(str(root))
            evidence = simulated.perform(msgspec.json.decode(order, type=Order), f"{root}/machines")
        except UsageError as error:
            evidence = Evidence(refusal=str(error))
        except ClusterError as error:
            evidence = Evidence(failure=str(error))
        except Exception:
            evidence = Evidence(crash=traceback.format_exc())
        (root / _MISSED).write_bytes(msgspec.json.encode(code_cache.missed))
        (root / _ANSWER).write_bytes(msgspec.json.encode(evidence))
        status = 0
    except BaseException:
        os.write(2, traceback.format_exc().encode(errors="replace"))
    finally:
        os._exit(status)


def _explain_death(status: int, root: Path) -> NoReturn:
    from splitbrain.cluster.simos.guard import refusal

    output = (root / _OUTPUT).read_text(errors="replace")
    stack = output.rpartition("(most recent call first):")[2]
    frames = [(file, int(line)) for file, line in _FRAME.findall(stack)]
    if status == -signal.SIGSYS:
        what = "opens a socket, starts a process or sends a signal from C code"
        raise UsageError(refusal("the program", what, frames))
    if "Timeout (" in output:
        raise UsageError(refusal("the program", "waits or spins in C code", frames))
    raise ClusterError(f"the simulator's process ended with status {status}:\n{output[-3000:]}")
