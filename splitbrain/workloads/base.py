"""A workload makes operations, and names the checkers that judge their history."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar

from splitbrain.options import Option, Options

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History

# An operation's `f` and `value`.
Request = tuple[str, Any]


class Workload(ABC):
    """It draws only from `random` and never sees an outcome, so a seed fixes its sequence."""

    name: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    # The types of anomaly that its own checkers add, which a suite may then expect.
    anomalies: ClassVar[tuple[str, ...]] = ()
    # Notes of these kinds join the history, as `info` lines whose process is the node's name.
    recorded_notes: ClassVar[tuple[str, ...]] = ()
    # Seconds with no operation before the final reads, for a system that converges in its own time.
    quiet_time: ClassVar[float] = 0.0
    # The anomalies that the user allows. The harness waives them, and a checker may look past them.
    allowed_anomalies: tuple[str, ...] = ()

    def __init__(self, random: Random, settings: Options, nodes: tuple[str, ...]) -> None:
        """`settings` holds the values of the workload's options and of the system's."""
        self.random, self.settings, self.nodes = random, settings, nodes

    @abstractmethod
    def next(self) -> Request:
        """The next operation of the load."""

    def only_reads(self, request: Request) -> bool:
        """Whether it may go to the clients that some seeds reserve for reading."""
        return False

    def probes(self) -> Sequence[Callable[[], Request]]:
        """What must succeed after healing to show progress. Each is called anew for each try."""
        return [self.next]

    def final(self) -> Sequence[Request]:
        """The last reads. They run one at a time, and each is tried until it succeeds."""
        return []

    @abstractmethod
    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        """Judge a history against consistency models, with a verdict for each checker's name.

        It is called on a fresh instance. A model that cannot be tested raises `UsageError`,
        also for an empty history, which is how the harness asks before it runs.
        """
