"""The descendants of this process, which are all that a fault may touch."""

import contextlib
import errno
import os
import signal
import time

from splitbrain.cluster.real.agent import clock


def members() -> list[int]:
    """Parents come first."""
    children: dict[int, list[int]] = {}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as file:
            parent = int(file.read().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(pid))
    family = [os.getpid()]
    for member in family:
        family += children.get(member, ())
    return family[1:]


def send(pids: list[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def pause() -> list[int]:
    """Stop them all, again and again until no new child has appeared."""
    stopped: list[int] = []
    while fresh := [pid for pid in members() if pid not in stopped]:
        send(fresh, signal.SIGSTOP)
        stopped += fresh
    return stopped


def set_clocks(settings: bytes, *, is_news: bool, reach_all: bool, paused: bool) -> None:
    """Without `reach_all`, a process that has never been lied to is left alone."""
    for pid in members():
        with contextlib.suppress(ProcessLookupError, FileNotFoundError):
            try:
                if not clock.update(pid, settings if is_news else None) and reach_all:
                    _patch(pid, settings, paused)
            except OSError as error:
                # It may have ended, or begun another program, in the meantime.
                if (
                    error.errno in (None, errno.EPERM, errno.EACCES, errno.EIO)
                    and is_news
                    and _places(pid) is not None
                ):
                    raise OSError(f"the clock of process {pid} cannot be moved: {error}") from None


def _patch(pid: int, settings: bytes, paused: bool) -> None:
    os.kill(pid, signal.SIGSTOP)
    try:
        for _ in range(200):
            if (places := _places(pid)) is None:
                return
            if -1 not in places:
                clock.patch(pid, settings, places)
                return
            time.sleep(0.001)
    finally:
        if not paused:
            os.kill(pid, signal.SIGCONT)


def _places(pid: int) -> list[int] | None:
    """Where each thread stands, with -1 for one that runs. None if the process has gone."""
    places = []
    for thread in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            with open(f"/proc/{pid}/task/{thread}/stat", "rb") as file:
                if file.read().rpartition(b")")[2].split()[0] in b"ZX":
                    continue
            with open(f"/proc/{pid}/task/{thread}/syscall") as file:
                last = file.read().split()[-1]
            places.append(-1 if last == "running" else int(last, 16))
    return places or None
