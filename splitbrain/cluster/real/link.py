"""The controller's connection to one host's agent."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from splitbrain.cluster.real.agent.frames import (
    GREETING,
    LIBRARY,
    SOCKET,
    Head,
    Ledger,
    Unpacker,
    pack,
)
from splitbrain.cluster.real.library import library
from splitbrain.errors import ClusterError

_BEAT = 0.5
_SILENT_BEATS = 40
_FIRST_WORD_TIMEOUT = 60.0
# Stores the package that comes on standard input, and runs the agent from it. The umask is set so
# that a program can read the run's files as another user.
_BOOT = f"""
import os, sys
home, left = sys.argv[1], int(sys.argv[2])
os.umask(0o22)
if os.getcwd() != home:
    os.mkdir(home)
    os.chdir(home)
with open({LIBRARY!r}, "wb") as file:
    while left:
        left -= file.write(os.read(0, min(left, 1 << 16)) or sys.exit("the stream ended"))
sys.path.insert(0, os.path.abspath({LIBRARY!r}))
from splitbrain.cluster.real.agent.main import main
main(*sys.argv[3:])
"""
_REJOIN = f"""
import socket, sys
agent = socket.socket(socket.AF_UNIX)
agent.connect(sys.argv[1] + "/{SOCKET}")
socket.send_fds(agent, [b"!"], [0, 1])
agent.recv(1)
"""


class Stream(Protocol):
    """The standard streams of a command on a host. One thread reads while another writes."""

    def read(self) -> bytes:
        """The next bytes of its output, or none at its end."""

    def write(self, data: bytes) -> None: ...

    def complaints(self) -> str:
        """The end of its standard error."""

    def close(self) -> None: ...


def boot_command(
    directory: str, table: str, patience: float, python: Sequence[str] = ("python3",)
) -> list[str]:
    return [*python, "-IS", "-c", _BOOT, directory, str(len(library())), table, str(patience)]


def rejoin_command(directory: str) -> list[str]:
    return ["python3", "-IS", "-c", _REJOIN, directory]


class Link:
    """`stream` runs `boot_command`. If it breaks, `reopen` gives one that runs `rejoin_command`."""

    def __init__(self, label: str, stream: Stream, reopen: Callable[[], Stream] | None = None):
        # Called on the link's own thread, with each frame that is no answer.
        self.on_event: Callable[[Head, bytes], None] = lambda head, body: None
        self._label, self._stream, self._reopen = label, stream, reopen
        self._ledger, self._sending, self._live = Ledger(), threading.RLock(), False
        self._calls: dict[int, Future[tuple[Any, bytes]]] = {}
        self._numbers = itertools.count()
        self._failure: str | None = None
        self._over, self._silent_beats = threading.Event(), -int(_FIRST_WORD_TIMEOUT / _BEAT)
        with contextlib.suppress(OSError):
            stream.write(library())
        for work in (self._listen, self._beat):
            threading.Thread(target=work, daemon=True).start()

    def call(self, op: str, *arguments: Any, body: bytes = b"") -> tuple[Any, bytes]:
        """Have the agent do something, and wait for its value and its bytes."""
        number = next(self._numbers)
        answer = self._calls[number] = Future()
        if self._failure is not None:
            raise ClusterError(self._failure)
        self.send({"op": op, "id": number, "with": arguments}, body)
        return answer.result()

    def send(self, head: Head, body: bytes = b"") -> None:
        with self._sending:
            self._ledger.unconfirmed.append(frame := pack(head, body))
            self._write(frame)

    def close(self) -> None:
        self._fail(f"{self._label}: the run is over")

    def _write(self, data: bytes) -> None:
        with self._sending:
            try:
                if self._live:
                    self._stream.write(data)
            except OSError:
                self._stream.close()

    def _beat(self) -> None:
        # Counting beats, not seconds, forgives a controller that was suspended as a whole.
        while not self._over.wait(_BEAT):
            self._silent_beats += 1
            if self._silent_beats > _SILENT_BEATS:
                self._silent_beats = 0
                self._stream.close()
            elif self._sending.acquire(blocking=False):
                self._write(self._ledger.receipt())
                self._sending.release()

    def _listen(self) -> None:
        why = "stopped answering"
        try:
            while self._converse() and self._reopen and not self._over.is_set():
                self._stream = self._reopen()
        except Exception as error:
            why += f" ({error})"
        if not self._over.is_set():
            why = ": ".join(filter(None, (why, self._stream.complaints().strip())))
            self._fail(f"{self._label} {why}")
            self.on_event({"op": "broken", "why": self._failure}, b"")

    def _converse(self) -> bool:
        """Read the stream to its end, and return whether the agent spoke on it."""
        chatter, frames, greeted = b"", Unpacker(), False
        with contextlib.suppress(OSError):
            while data := self._stream.read():
                if not greeted:
                    chatter = chatter[-len(GREETING) :] + data
                    _, greeting, data = chatter.partition(GREETING)
                    greeted = bool(greeting)
                for head, body in frames.feed(data):
                    self._take(head, body)
                self._silent_beats *= not greeted
        self._live = False
        self._stream.close()
        return greeted

    def _take(self, head: Head, body: bytes) -> None:
        if head["op"] == "receipt":
            self._ledger.confirm(head["count"])
            if not self._live:
                with self._sending:
                    self._live = True
                    self._write(b"".join([self._ledger.receipt(), *self._ledger.unconfirmed]))
            return
        self._ledger.received += 1
        if head["op"] != "answer":
            self.on_event(head, body)
        elif (answer := self._calls.pop(head["id"], None)) is None:
            return
        elif "error" in head:
            answer.set_exception(ClusterError(f"{self._label}: {head['error']}"))
        else:
            answer.set_result((head["value"], body))

    def _fail(self, why: str) -> None:
        self._failure = self._failure or why
        self._over.set()
        self._stream.close()
        for number in list(self._calls):
            if answer := self._calls.pop(number, None):
                answer.set_exception(ClusterError(self._failure))
