"""Stops a program that never gives the processor back. A timer does it, as no thread may."""

import faulthandler
import signal
from types import FrameType

from splitbrain.cluster.sim import watchdog
from splitbrain.cluster.simos.cpu import CPU, as_kernel
from splitbrain.cluster.simos.guard import blame, frames_from
from splitbrain.cluster.simos.kernel import Kernel

_LOOKS = 10


def watch(kernel: Kernel, patience: float = watchdog.PATIENCE) -> None:
    """Until the process ends."""
    steps, idle_looks = -1, 0

    def look(number: int, frame: FrameType | None) -> None:
        nonlocal steps, idle_looks
        # C code that never returns keeps this handler from running, and then the process is ended.
        faulthandler.dump_traceback_later(3 * patience, exit=True, file=2)
        idle_looks = idle_looks + 1 if kernel.scheduler.steps == steps else 0
        steps = kernel.scheduler.steps
        if idle_looks >= _LOOKS and CPU.thread is not None:
            idle_looks = 0
            with as_kernel():
                place = blame(frames_from(frame))
            kernel.abort(kernel.stopped(f"ran {patience:g} s without a system call{place}"))

    signal.signal(signal.SIGPROF, look)
    signal.siginterrupt(signal.SIGPROF, False)
    # It counts processor time, which forgives a busy machine.
    signal.setitimer(signal.ITIMER_PROF, patience / _LOOKS, patience / _LOOKS)
    faulthandler.dump_traceback_later(3 * patience, exit=True, file=2)
