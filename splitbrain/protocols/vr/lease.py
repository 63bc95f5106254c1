"""Read leases, which the thesis does not have.

A backup that hears from its primary helps no other view to form for one term. The primary counts
the term from when it sent the message, so its lease ends first.
"""

from splitbrain import Node

# Allows for monotonic clocks that run at slightly different rates.
_MARGIN = 0.9


class Lease:
    def __init__(self, node: Node) -> None:
        self.node = node
        self.term: float = node.options["timeout"] if node.options["reads"] == "lease" else 0.0
        self._holder: str | None = None
        # Before it crashed, this cohort may have granted a lease that still runs.
        self._bound_until = node.monotonic() + (self.term if node.incarnation else 0.0)

    def clock(self) -> float:
        return self.node.monotonic()

    def covers_now(self, granted_at: float) -> bool:
        return self.clock() < granted_at + self.term * _MARGIN

    def grant(self, primary: str) -> None:
        self._holder, self._bound_until = primary, self.node.monotonic() + self.term

    def forbids_view_change_by(self, manager: str) -> bool:
        """The holder itself may ask: it stopped serving before it became a view manager."""
        return manager != self._holder and self.node.monotonic() < self._bound_until
