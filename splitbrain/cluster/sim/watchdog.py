"""Stops a simulated program that never gives control back, which no step budget can see."""

import ctypes
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from splitbrain.cluster.sim.loop import Scheduler, Stalled

PATIENCE = 10.0
_LOOKS = 20
# A thread that waits at a breakpoint has a frame in one of these. pdb and its kin build on bdb.
_DEBUGGERS = ("bdb", "pdb", "pydevd", "_pydevd_bundle", "debugpy")


@contextmanager
def watchdog(scheduler: Scheduler) -> Iterator[None]:
    """Raise `Stalled` in this thread when one step takes `PATIENCE` seconds of real time."""
    watched, finished = threading.get_ident(), threading.Event()

    def watch() -> None:
        steps, idle_looks = -1, 0
        # Counting looks, not seconds, forgives a process that was suspended as a whole.
        while not finished.wait(PATIENCE / _LOOKS):
            is_stuck = scheduler.steps == steps and not _is_being_debugged(watched)
            idle_looks = idle_looks + 1 if is_stuck else 0
            steps = scheduler.steps
            if idle_looks >= _LOOKS:
                # A signal would reach only the main thread, and suites run on others too.
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(watched), ctypes.py_object(Stalled)
                )

    thread = threading.Thread(target=watch, name="splitbrain-watchdog", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _is_being_debugged(thread: int) -> bool:
    hook = getattr(sys.breakpointhook, "__code__", None)
    named_hook = os.environ.get("PYTHONBREAKPOINT")
    for frame, _ in traceback.walk_stack(sys._current_frames()[thread]):
        module, code = str(frame.f_globals.get("__name__")), frame.f_code
        is_hook = code is hook or f"{module}.{code.co_name}" == named_hook
        if is_hook or module.partition(".")[0] in _DEBUGGERS:
            return True
    return False
