"""The parent of a node's processes. It starts and signals them, and says when one ends.

It adopts their orphans too, so a signal reaches all that the run started, daemons included, and
nothing else. Its standard input is a socket to the agent, with one JSON object a packet.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import socket
import time
from collections.abc import Callable
from typing import Any

from splitbrain.cluster.real.agent import clock, family
from splitbrain.cluster.real.agent.frames import CLOCK
from splitbrain.cluster.real.agent.launching import launch

# Starts one life, given what the controller said and a socket to the agent. Returns names by pid.
Launch = Callable[[Any, int], dict[int, str]]

MAX_PACKET = 1 << 17
_PR_SET_CHILD_SUBREAPER = 36
_SHARED_MEMORY = "/dev/shm"
_DEATH_TIMEOUT = 10.0
# A process that begins another program gets the true clock back, for up to this long.
_NEW_PROGRAM_POLL = 0.02


class Supervisor:
    def __init__(self, launch: Launch, *, may_detach: bool) -> None:
        self._launch, self._may_detach = launch, may_detach
        self._children: dict[int, str] = {}
        # Whether a command of this life has failed, or else the last process has ended.
        self._has_ended = True
        self._began = time.time_ns()
        self._paused, self._skewed, self._clock = False, False, b""
        self._agent = socket.socket(fileno=os.dup(0))
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def serve(self) -> None:
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        woken, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        try:
            while True:
                patience = _NEW_PROGRAM_POLL if self._skewed else None
                ready = select.select([self._agent.fileno(), woken], [], [], patience)[0]
                if self._skewed:
                    self._set_clocks(is_news=False)
                if woken in ready:
                    os.read(woken, 4096)
                    self._reap()
                if self._agent.fileno() in ready:
                    packet, fds, _, _ = socket.recv_fds(self._agent, MAX_PACKET, 1)
                    if not packet:
                        return
                    self._obey(json.loads(packet), fds)
        finally:
            self._kill()

    def _obey(self, order: dict[str, Any], fds: list[int]) -> None:
        error = None
        if order["op"] in ("kill", "start") and not self._kill():
            error = "processes outlived SIGKILL"
        elif order["op"] == "start":
            self._start(order["life"], fds[0])
        elif order["op"] == "pause":
            family.pause()
        elif order["op"] == "resume":
            family.send(family.members(), signal.SIGCONT)
        elif order["op"] == "clock":
            self._skewed, self._clock = order["skew"] is not None, clock.settings_for(order["skew"])
            try:
                self._set_clocks(is_news=True)
            except OSError as trouble:
                error = str(trouble)
        if order["op"] != "clock":
            self._paused = order["op"] == "pause"
        for fd in fds:
            os.close(fd)
        self._agent.send(json.dumps({"error": error}).encode())

    def _set_clocks(self, *, is_news: bool) -> None:
        family.set_clocks(self._clock, is_news=is_news, reach_all=self._skewed, paused=self._paused)

    def _start(self, life: Any, channel: int) -> None:
        os.set_inheritable(channel, False)
        # A file's time comes from a coarser clock.
        self._began, self._has_ended = time.time_ns() - 20_000_000, False
        try:
            self._children = self._launch(life, channel)
        except OSError as error:
            self._report(
                f"{error.filename or 'it'} could not be started: {error.strerror or error}"
            )

    def _kill(self) -> bool:
        self._reap()
        victims = family.pause()
        _remove_clock_memory(victims, self._began)
        family.send(victims[::-1], signal.SIGKILL)
        deadline = time.monotonic() + _DEATH_TIMEOUT
        self._has_ended = True
        while self._reap(killing=True):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.001)
            family.send(family.members(), signal.SIGKILL)
        return True

    def _reap(self, *, killing: bool = False) -> bool:
        """Return whether any process is left."""
        name, code = "the program", 0
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                code, is_command = os.waitstatus_to_exitcode(ended[1]), ended[0] in self._children
                name = self._children.pop(ended[0], "the last process")
                failed = (code or not self._may_detach) and not (
                    killing and code == -signal.SIGKILL
                )
                if is_command and failed:
                    self._report(f"{name} ended with status {code}")
            return True
        # A daemon's parent ends well, but it leaves the daemon behind.
        if not self._has_ended:
            self._report(f"{name} ended with status {code}")
        return False

    def _report(self, how: str) -> None:
        self._has_ended = True
        print(how, flush=True)
        with contextlib.suppress(OSError):
            self._agent.send(json.dumps({"ended": how}).encode())


def _remove_clock_memory(stopped: list[int], since: int) -> None:
    """Killed, libfaketime leaves two files named after its process, and fails on meeting them.

    A stopped process keeps its id, so a file of that name from this life can only be its own.
    """
    for pid in stopped if os.path.exists(CLOCK) else ():
        for name in (f"faketime_shm_{pid}", f"sem.faketime_sem_{pid}"):
            path = os.path.join(_SHARED_MEMORY, name)
            with contextlib.suppress(OSError):
                if os.lstat(path).st_mtime_ns >= since:
                    os.remove(path)


if __name__ == "__main__":
    Supervisor(launch, may_detach=True).serve()
