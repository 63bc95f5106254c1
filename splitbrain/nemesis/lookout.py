"""Watches a cluster for the moments that faults wait for."""

from splitbrain.cluster.base import Cluster, Watcher
from splitbrain.nemesis.fault import Trigger


class Lookout:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        # Each trigger, with the moments that it has still to let pass.
        self._watches: dict[Watcher, tuple[Trigger, int]] = {}
        self._names: set[str | None] = set()

    def watch(self, trigger: Trigger, alarm: Watcher) -> None:
        """Raise the alarm once, inside the step of the node that reaches the moment."""
        self._watches[alarm] = trigger, trigger.skip
        self._refresh()

    def forget(self, alarm: Watcher) -> None:
        if self._watches.pop(alarm, None) is not None:
            self._refresh()

    def _refresh(self) -> None:
        self._names = {trigger.name for trigger, _ in self._watches.values()}
        # A cluster that nobody watches runs faster.
        self._cluster.watcher = self._on_moment if self._watches else None
        triggers = (at for at, _ in self._watches.values())
        self._cluster.await_moments(dict.fromkeys((at.moment, at.name, at.node) for at in triggers))

    def _on_moment(self, node: str, moment: str, name: str) -> None:
        if name not in self._names and None not in self._names:
            return
        for alarm, (at, skip) in list(self._watches.items()):
            if at.moment in (moment, "any") and at.name in (name, None) and at.node in (node, None):
                if skip:
                    self._watches[alarm] = at, skip - 1
                elif at.then is not None:
                    self.watch(Trigger(at.then, node=node), alarm)
                else:
                    self.forget(alarm)
                    alarm(node, moment, name)
