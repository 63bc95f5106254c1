"""Ends a search that would take too long or too much memory."""

import sys
import time

from splitbrain.options import Option

DEFAULT_SECONDS, DEFAULT_MEGABYTES = 60.0, 2000.0
BUDGET_OPTIONS = {
    "time-budget": Option(DEFAULT_SECONDS, "Seconds before the checker's search ends in unknown."),
    "memory-budget": Option(DEFAULT_MEGABYTES, "Megabytes before it ends in unknown."),
}
_BYTES_IN_AN_OBJECT = 80


class OverBudget(Exception):
    pass


class Budget:
    def __init__(
        self, seconds: float = DEFAULT_SECONDS, megabytes: float = DEFAULT_MEGABYTES
    ) -> None:
        self._seconds, self._megabytes = seconds, megabytes
        self._deadline = time.monotonic() + seconds
        self._baseline: float | None = None

    def look(self) -> None:
        """Call it every few thousand steps."""
        if time.monotonic() > self._deadline:
            raise OverBudget(f"ran out of its {self._seconds:g} s; raise the option time-budget")
        used = _resident_megabytes()
        self._baseline = used if self._baseline is None else self._baseline
        if used - self._baseline > self._megabytes:
            raise OverBudget(
                f"ran out of its {self._megabytes:g} MB; raise the option memory-budget"
            )


def _resident_megabytes() -> float:
    try:
        import resource
    except ImportError:
        # Windows has no such module. A search's memory is nearly all small objects.
        return sys.getallocatedblocks() * _BYTES_IN_AN_OBJECT / 2**20
    try:
        with open("/proc/self/statm") as file:
            return int(file.read().split()[1]) * resource.getpagesize() / 2**20
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak / (2**20 if sys.platform == "darwin" else 2**10)
