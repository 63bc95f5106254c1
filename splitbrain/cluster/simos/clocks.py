"""Every way to read the time, and to let it pass."""

import ctypes
import datetime
import gc
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from splitbrain.cluster.simos.cpu import CALL, CPU, IDLE_CALL, in_place_of, replace, running

_WALL_CLOCKS = (time.CLOCK_REALTIME, time.CLOCK_TAI, 5)  # 5 is CLOCK_REALTIME_COARSE.
_NOT_UPTIME = {*_WALL_CLOCKS, time.CLOCK_PROCESS_CPUTIME_ID, time.CLOCK_THREAD_CPUTIME_ID}


def _wall(real: Callable[[], float] = time.time) -> float:
    if (thread := CPU.thread) is None:
        return real()
    thread.spend(CALL)
    return thread.process.machine.wall_time()


def _uptime(real: Callable[[], float] = time.monotonic) -> float:
    if (thread := CPU.thread) is None:
        return real()
    thread.spend(CALL)
    return thread.process.machine.uptime()


def _any_clock(real: Callable[[int], float], which: int) -> float:
    if (thread := CPU.thread) is None:
        return real(which)
    if which not in _NOT_UPTIME:
        thread.spend(CALL)
        return thread.process.machine.uptime()
    return _wall() if which in _WALL_CLOCKS else _processor_time()


def _processor_time() -> float:
    """As if the process had never waited, so that a loop that burns some ends."""
    now = _uptime()
    return now - float(running().process.state.setdefault("time", now))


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
        "clock_gettime": partial(_any_clock, time.clock_gettime),
    }
    strftime, asctime = time.strftime, time.asctime
    replace(
        time,
        process_time=_processor_time,
        thread_time=_processor_time,
        **{f"{name}_ns": _in_nanoseconds(clock) for name, clock in clocks.items()},
        **{name: _now_by_default(getattr(time, name)) for name in ("gmtime", "localtime", "ctime")},
        sleep=_sleep,
        strftime=lambda form, *when: strftime(form, *(when or [time.localtime()])),
        asctime=lambda *when: asctime(*(when or [time.localtime()])),
    )
    # Programs read these very often, so there is no layer between.
    for name, clock in (("time", _wall), ("monotonic", _uptime), ("clock_gettime", _any_clock)):
        setattr(time, name, in_place_of(getattr(time, name), clock))
    replace(time, perf_counter=_uptime)
    replace(os, times=lambda: os.times_result((_processor_time(), 0.0, 0.0, 0.0, _uptime())))
    # The type itself is changed, since a subclass would show in pickles and to C code.
    [members] = gc.get_referents(vars(datetime.datetime))
    members["now"] = classmethod(lambda cls, tz=None: cls.fromtimestamp(time.time(), tz))
    members["utcnow"] = classmethod(lambda cls: cls.now(datetime.UTC).replace(tzinfo=None))
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(datetime.datetime))
