"""Every way to read the time, and to let it pass."""

import ctypes
import datetime
import gc
import os
import time
from collections.abc import Callable
from typing import Any

from splitbrain.cluster.simos.cpu import CALL, CPU, IDLE_CALL, replace, running

_WALL_CLOCKS = (time.CLOCK_REALTIME, time.CLOCK_TAI, 5)  # 5 is CLOCK_REALTIME_COARSE.


def _wall() -> float:
    thread = CPU.thread or running()
    thread.spend(CALL)
    return thread.process.machine.wall_time()


def _uptime() -> float:
    thread = CPU.thread or running()
    thread.spend(CALL)
    return thread.process.machine.uptime()


def _processor_time() -> float:
    """As if the process had never waited, so that a loop that burns some ends."""
    now = _uptime()
    return now - float(running().process.state.setdefault("time", now))


def _clock(which: int) -> float:
    if which in (time.CLOCK_PROCESS_CPUTIME_ID, time.CLOCK_THREAD_CPUTIME_ID):
        return _processor_time()
    return _wall() if which in _WALL_CLOCKS else _uptime()


def _sleep(seconds: float) -> None:
    if seconds < 0:
        raise ValueError("sleep length must be non-negative")
    running().sleep(seconds + IDLE_CALL)


def _in_nanoseconds(clock: Callable[..., float]) -> Callable[..., int]:
    return lambda *which: int(clock(*which) * 1e9)


def _now_by_default(real: Callable[[float], Any]) -> Callable[..., Any]:
    return lambda seconds=None: real(_wall() if seconds is None else seconds)


def install() -> None:
    clocks: dict[str, Callable[..., float]] = {
        "time": _wall,
        "monotonic": _uptime,
        "perf_counter": _uptime,
        "process_time": _processor_time,
        "thread_time": _processor_time,
        "clock_gettime": _clock,
    }
    strftime, asctime = time.strftime, time.asctime
    replace(
        time,
        **clocks,
        **{f"{name}_ns": _in_nanoseconds(clock) for name, clock in clocks.items()},
        **{name: _now_by_default(getattr(time, name)) for name in ("gmtime", "localtime", "ctime")},
        sleep=_sleep,
        strftime=lambda form, *when: strftime(form, *(when or [time.localtime()])),
        asctime=lambda *when: asctime(*(when or [time.localtime()])),
    )
    replace(os, times=lambda: os.times_result((_processor_time(), 0.0, 0.0, 0.0, _uptime())))
    # The type itself is changed, since a subclass would show in pickles and to C code.
    [members] = gc.get_referents(vars(datetime.datetime))
    members["now"] = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
    members["utcnow"] = classmethod(lambda cls: cls.now(datetime.UTC).replace(tzinfo=None))
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(datetime.datetime))
