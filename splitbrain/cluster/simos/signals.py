"""Signals between the processes of one simulated machine, and their timers."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import contextlib
import errno
import sys
from typing import TYPE_CHECKING, Any

from splitbrain.cluster.simos.cpu import Thread, running, system_call
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.guard import refuse
from splitbrain.cluster.simos.threads import MAIN

if TYPE_CHECKING:
    from splitbrain.cluster.simos.process import Process

_HARMLESS = (_signal.SIGCHLD, _signal.SIGCONT, _signal.SIGURG, _signal.SIGWINCH)
_STOPPING = (_signal.SIGSTOP, _signal.SIGTSTP)


class Signals:
    def __init__(self, process: Process) -> None:
        self._process = process
        self.pending: list[int] = []
        self.handlers: dict[int, Any] = {
            _signal.SIGINT: _signal.default_int_handler,
            _signal.SIGPIPE: _signal.SIG_IGN,
        }
        self.wakeup_fd = -1
        self.handled = 0
        self._timer: Any = None
        self._interval = 0.0

    def send(self, number: int) -> None:
        process, handler = self._process, self.handlers.get(number, _signal.SIG_DFL)
        if callable(handler):
            self.pending.append(int(number))
            with contextlib.suppress(OSError):
                process.find(self.wakeup_fd).write(bytes([number]))
            if MAIN in process.threads:
                process.threads[MAIN].wake()
        elif number in _STOPPING:
            refuse("stops a process with a signal")
        elif handler == _signal.SIG_DFL and number not in _HARMLESS:
            process.end(-number)

    def handle(self, thread: Thread) -> None:
        while self.pending and thread.ident == MAIN:
            self.handled += 1
            if callable(handler := self.handlers.get(number := self.pending.pop(0))):
                handler(number, sys._getframe(1))

    def broken_pipe(self) -> OSError:
        kill(self._process.pid, _signal.SIGPIPE)
        return failure(errno.EPIPE)

    def timer(self) -> tuple[float, float]:
        left = self._timer.when() - self._process.loop.time() if self._timer else 0.0
        return left, self._interval

    def set_timer(self, seconds: float, interval: float) -> tuple[float, float]:
        old = self.timer()
        if self._timer:
            self._timer.cancel()
        self._timer = self._process.loop.call_later(seconds, self._ring) if seconds else None
        self._interval = interval
        return old

    def _ring(self) -> None:
        self.set_timer(self._interval, self._interval)
        self.send(_signal.SIGALRM)


def kill(pid: int, number: int) -> None:
    from splitbrain.cluster.simos.process import FIRST_PID

    thread = running()
    own = thread.process
    if pid != 0 and pid < FIRST_PID:
        refuse(f"sends signal {number} to the real process {pid}")
    targets = [each for each in own.machine.processes if each.pid == (pid or own.pid)]
    if not targets:
        raise failure(errno.ESRCH)
    if number:
        targets[0].signals.send(number)
        if not own.alive:
            thread.park()
        own.signals.handle(thread)


def _in_main_thread() -> Signals:
    if running().ident != MAIN:
        raise ValueError("signal only works in main thread of the main interpreter")
    return running().process.signals


def _set_handler(number: int, handler: Any) -> Any:
    handlers = _in_main_thread().handlers
    if not 0 < number < _signal.NSIG:
        raise ValueError("signal number out of range")
    if number in (_signal.SIGKILL, _signal.SIGSTOP):
        raise failure(errno.EINVAL)
    old, handlers[number] = handlers.get(number, _signal.SIG_DFL), handler
    return old


def _set_wakeup_fd(fd: int, *, warn_on_full_buffer: bool = True) -> int:
    signals = _in_main_thread()
    old, signals.wakeup_fd = signals.wakeup_fd, fd
    return old


def _pause() -> None:
    signals = system_call().signals
    before = signals.handled
    running().wait(lambda: signals.handled > before, ())


def _set_timer(which: int, seconds: float, interval: float = 0.0) -> tuple[float, float]:
    if which != _signal.ITIMER_REAL:
        refuse("sets a timer of processor time")
    return system_call().signals.set_timer(seconds, interval)


def _sigwait(numbers: Any) -> int:
    signals, got = running().process.signals, []
    before = dict(signals.handlers)
    signals.handlers |= dict.fromkeys(numbers, lambda number, frame: got.append(number))
    running().wait(lambda: got, ())
    signals.handlers = before
    return int(got[0])


FAKES = {
    "signal": _set_handler,
    "getsignal": lambda number: running().process.signals.handlers.get(number, _signal.SIG_DFL),
    "set_wakeup_fd": _set_wakeup_fd,
    "siginterrupt": lambda number, flag: None,
    "pthread_sigmask": lambda how, mask: set(),
    "raise_signal": lambda number: kill(0, number),
    "pthread_kill": lambda thread, number: kill(0, number),
    "pause": _pause,
    "sigwait": _sigwait,
    "sigwaitinfo": lambda *args: refuse("calls signal.sigwaitinfo"),
    "sigtimedwait": lambda *args: refuse("calls signal.sigtimedwait"),
    "alarm": lambda seconds: round(_set_timer(_signal.ITIMER_REAL, seconds)[0]),
    "setitimer": _set_timer,
    "getitimer": lambda which: running().process.signals.timer(),
}
