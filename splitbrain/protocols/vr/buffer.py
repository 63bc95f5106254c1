"""The primary's communication buffer, with `add` and `force-to` (4.2.1)."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from splitbrain.protocols.vr.invariants import Survival
from splitbrain.protocols.vr.messages import Ack, Records
from splitbrain.protocols.vr.records import NewView, Record, View, ViewId, Viewstamp

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort

# A backup that lags by more events than this hears from us only at each probe.
_WINDOW = 64
_LONG_AGO = float("-inf")


class CommunicationBuffer:
    """It lasts for one view. The newview record has timestamp 0."""

    def __init__(
        self, cohort: Cohort, viewid: ViewId, view: View, reached: Mapping[str, Viewstamp]
    ) -> None:
        self.viewid = viewid
        self.timestamp = 0
        self.is_muted = False
        # The last timestamp on the primary's own disk, and the last that each backup acknowledged.
        self.synced = -1
        self.acked = dict.fromkeys(view.backups, -1)
        self._node, self._storage, self._group = cohort.node, cohort.storage, cohort.group
        self._lease = cohort.lease
        self._sub_majority = len(cohort.configuration) // 2
        self._reached = {backup: reached.get(backup) for backup in view.backups}
        self._heard_at = dict.fromkeys(view.backups, self._node.monotonic())
        self._granted_at = dict.fromkeys(view.backups, _LONG_AGO)
        self._sent = -1
        self._probe_interval: float = self._node.options["timeout"] / 8
        self._forces: list[tuple[int, asyncio.Future[None]]] = []
        self._storage.append(((viewid, 0), NewView(view)))
        history = self._storage.state.history
        self.survival = Survival(self._node, self._group, cohort.configuration, history)

    def add(self, record: Record) -> Viewstamp:
        """Apply a record here. It reaches the backups with the next force or probe."""
        self.timestamp += 1
        stamp = (self.viewid, self.timestamp)
        self._storage.append((stamp, record))
        return stamp

    async def force_to(self, stamp: Viewstamp) -> None:
        """Wait until a majority, the primary among it, holds every event up to `stamp`."""
        timestamp = self.timestamp_to_force(stamp)
        if timestamp > self.forced_through():
            forced = asyncio.get_running_loop().create_future()
            self._forces.append((timestamp, forced))
            if timestamp > self._sent:
                self.flush()
            await forced
        self.survival.forced(stamp)

    def timestamp_to_force(self, stamp: Viewstamp) -> int:
        # An older view's event is safe only once the newview record that carries it is.
        return stamp[1] if stamp[0] == self.viewid else 0

    def forced_through(self) -> int:
        if not self._sub_majority:
            return self.synced
        return min(self.synced, sorted(self.acked.values())[-self._sub_majority])

    def flush(self, *, probe: bool = False) -> None:
        """Send each backup all that it has not acknowledged, which also mends any loss."""
        self._sent = self.timestamp
        now, latest = self._lease.clock(), self._storage.stamp
        recently = self._node.monotonic() - self._probe_interval
        for backup, reached in () if self.is_muted else self._reached.items():
            if reached == latest and self._heard_at[backup] > recently:
                continue
            events = None if reached is None else self._storage.events_after(reached)
            if reached is not None and events is not None:
                if probe or len(events) <= _WINDOW:
                    records = Records(self._group, self.viewid, reached, events, None, now)
                    self._node.send(backup, records)
            elif probe:
                snapshot = self._storage.state.snapshot()
                self._node.send(
                    backup, Records(self._group, self.viewid, latest, (), snapshot, now)
                )
        self._node.disk.when_synced(partial(self._on_synced, self.timestamp))

    def on_ack(self, backup: str, ack: Ack) -> None:
        if ack.stamp[0] == self.viewid and backup in self.acked:
            self._heard_at[backup] = self._node.monotonic()
            self._granted_at[backup] = max(self._granted_at[backup], ack.sent_at)
            if ack.stamp[1] > self.acked[backup]:
                self.acked[backup], self._reached[backup] = ack.stamp[1], ack.stamp
                self._finish_forces()

    def silence(self) -> float:
        """For how long we have not heard from a sub-majority."""
        now = self._node.monotonic()
        return now - self._latest_of_sub_majority(self._heard_at, now)

    def holds_lease(self) -> bool:
        granted_at = self._latest_of_sub_majority(self._granted_at, self._lease.clock())
        return self.forced_through() >= 0 and self._lease.covers_now(granted_at)

    def _latest_of_sub_majority(self, times: dict[str, float], alone: float) -> float:
        return sorted(times.values())[-self._sub_majority] if self._sub_majority else alone

    def _on_synced(self, timestamp: int) -> None:
        self.synced = max(self.synced, timestamp)
        self._finish_forces()

    def _finish_forces(self) -> None:
        if not self.survival.is_established and self.forced_through() >= 0:
            self.survival.established()
        if self._forces:
            through = self.forced_through()
            for timestamp, forced in self._forces:
                if timestamp <= through and not forced.done():
                    forced.set_result(None)
            self._forces = [each for each in self._forces if each[0] > through]
