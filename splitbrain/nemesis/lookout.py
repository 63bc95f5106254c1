"""Watches a simulated cluster for the moments that faults wait for."""

from collections.abc import Callable
from dataclasses import replace

from splitbrain.cluster.sim.cluster import SimCluster
from splitbrain.nemesis.fault import Trigger

# Called with the node, the moment and its name, inside that node's step.
Alarm = Callable[[str, str, str], None]


class Lookout:
    def __init__(self, cluster: SimCluster) -> None:
        self._cluster = cluster
        # Each trigger's `skip` counts down.
        self._watches: dict[Alarm, Trigger] = {}
        self._names: set[str | None] = set()

    def watch(self, trigger: Trigger, alarm: Alarm) -> None:
        """Raise the alarm once, when the moment comes."""
        self._watches[alarm] = trigger
        self._refresh()

    def forget(self, alarm: Alarm) -> None:
        if self._watches.pop(alarm, None) is not None:
            self._refresh()

    def _refresh(self) -> None:
        self._names = {trigger.name for trigger in self._watches.values()}
        # A cluster that nobody watches runs faster.
        self._cluster.watcher = self._on_moment if self._watches else None

    def _on_moment(self, node: str, moment: str, name: str) -> None:
        if name not in self._names and None not in self._names:
            return
        for alarm, at in list(self._watches.items()):
            if at.moment in (moment, "any") and at.name in (name, None) and at.node in (node, None):
                if at.skip:
                    self._watches[alarm] = replace(at, skip=at.skip - 1)
                elif at.then is not None:
                    self.watch(Trigger(at.then, node=node), alarm)
                else:
                    self.forget(alarm)
                    alarm(node, moment, name)
