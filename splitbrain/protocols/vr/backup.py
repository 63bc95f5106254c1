"""What a backup does with messages from the primary's buffer (4.3.3, and figure 5.7)."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from splitbrain.protocols.vr.messages import Ack, Records

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort


class Backup:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort

    def on_records(self, primary: str, records: Records) -> None:
        cohort, storage = self.cohort, self.cohort.storage
        if not cohort.views.is_bound_to(records.viewid):
            # A primary sends only to cohorts that accepted its view.
            remembers = storage.max_viewid >= records.viewid or not storage.knows_promises
            cohort.node.always(remembers, "a cohort remembers the views that it accepted")
            return
        joined = storage.up_to_date and storage.stamp[0] == records.viewid
        if records.snapshot is not None:
            if not joined or records.after > storage.stamp:
                behind = storage.up_to_date and storage.stamp[0] < records.viewid
                cohort.node.sometimes(behind, "a backup's own state is replaced in a new view")
                cohort.node.note("state-transfer", group=cohort.group)
                storage.install(records.snapshot)
        elif records.after > storage.stamp or not storage.up_to_date:
            return
        for event in records.events:
            if event[0] > storage.stamp:
                storage.append(event)
        cohort.lease.grant(primary)
        cohort.views.heard_from_primary()
        self.acknowledge(primary, Ack(cohort.group, storage.stamp, records.sent_at))

    def acknowledge(self, primary: str, ack: Ack) -> None:
        node = self.cohort.node
        node.disk.when_synced(partial(node.send, primary, ack))
