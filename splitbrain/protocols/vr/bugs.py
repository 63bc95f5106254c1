"""Planted bugs. Each overrides one step of the correct protocol."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.transactions.steps import Path
from splitbrain.protocols.vr.action import Action
from splitbrain.protocols.vr.backup import Backup
from splitbrain.protocols.vr.buffer import CommunicationBuffer
from splitbrain.protocols.vr.cohort import Parts
from splitbrain.protocols.vr.coordinator import Coordinator
from splitbrain.protocols.vr.lease import Lease
from splitbrain.protocols.vr.messages import Accept, Ack
from splitbrain.protocols.vr.records import Pset, Topaction, Viewstamp
from splitbrain.protocols.vr.server import Server
from splitbrain.protocols.vr.state import EMPTY, GroupState, Snapshot
from splitbrain.protocols.vr.storage import Storage
from splitbrain.protocols.vr.view_change import ViewManagement


class NoForce(CommunicationBuffer):
    def forced_through(self) -> int:
        return self.synced


class EarlyUnlock(Server):
    def conflicts(self, key: Any, to_write: bool, top: Topaction) -> list[Topaction]:
        return super().conflicts(key, False, top)


class LooseCompatible(Server):
    def compatible(self, pset: Pset) -> bool:
        return all(
            any(viewid != known or timestamp <= last for known, last in self.state.history)
            for group, (viewid, timestamp) in pset
            if group == self.group
        )


class UnforcedNewView(CommunicationBuffer):
    def timestamp_to_force(self, stamp: Viewstamp) -> int:
        return stamp[1] if stamp[0] == self.viewid else -1


class VolatileMaxViewid(Storage):
    def recover(self) -> None:
        super().recover()
        self.max_viewid = self.cur_viewid


class AbortInherited(Server):
    def may_abort_alone(self, top: Topaction) -> bool:
        return top not in self.prepared


class PrepareAborted(Server):
    def was_aborted(self, top: Topaction) -> bool:
        return False


class UnforcedAnswer(Coordinator):
    async def force_before_answering(self) -> None:
        pass


class ReadOnlyNoForce(Server):
    async def force_calls(self, vsmax: Viewstamp, read_only: bool) -> None:
        if not read_only:
            await super().force_calls(vsmax, read_only)


class AnyMajority(ViewManagement):
    def can_form_view(self, responses: Mapping[str, Accept]) -> bool:
        enough = len(responses) > len(self.cohort.configuration) // 2
        return enough and not all(accept.crashed for accept in responses.values())


class DisklessRecovery(ViewManagement):
    async def relearn_promises(self) -> None:
        self.storage.knows_promises = True


class TruncatingTransfer(Storage):
    def install(self, snapshot: Snapshot) -> None:
        super().install(replace(EMPTY, view=snapshot.view, history=snapshot.history))
        self._node.disk.when_synced(lambda: None)
        super().install(snapshot)


class WallClockLease(Lease):
    def clock(self) -> float:
        return self.node.time()


class AckBeforeSync(Backup):
    def acknowledge(self, primary: str, ack: Ack) -> None:
        self.cohort.node.send(primary, ack)
        self.cohort.node.disk.when_synced(lambda: None)


class RetryWithoutAbort(Action):
    def give_up_on_call(self, path: Path) -> None:
        pass


class LeakySubaction(GroupState):
    def surviving(self, top: Topaction, aborts: tuple[Path, ...]) -> list[Any]:
        return [call for call in self.calls.get(top, []) if call.path not in aborts]


class NeverQueries(Server):
    async def query(self, top: Topaction) -> None:
        pass


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    def bug(summary: str, workload: str | None = None, options: Any = None, **parts: Any) -> Bug:
        return Bug(system(Parts(**parts)), summary, workload, options or {})

    return {
        "no-force": bug("force-to does not wait for the backups.", buffer=NoForce),
        "early-unlock": bug("Read locks go as soon as the call returns.", server=EarlyUnlock),
        "loose-compatible": bug("compatible is the formula as printed.", server=LooseCompatible),
        "unforced-newview": bug(
            "Forcing an older view's event returns at once.", buffer=UnforcedNewView
        ),
        "volatile-max-viewid": bug("A crash forgets an invitation.", storage=VolatileMaxViewid),
        "abort-inherited": bug(
            "A new primary aborts inherited actions unasked.", server=AbortInherited
        ),
        "prepare-aborted": bug(
            "A participant prepares what it has aborted.", server=PrepareAborted
        ),
        "unforced-answer": bug(
            "A query is answered from unforced state.", coordinator=UnforcedAnswer
        ),
        "read-only-no-force": bug(
            "A read-only participant does not force.", server=ReadOnlyNoForce
        ),
        "any-majority": bug(
            "Crashed cohorts count towards a view like any others.",
            options={"storage": "volatile"},
            views=AnyMajority,
        ),
        "diskless-recovery": bug("A lost disk forgets views and promises.", views=DisklessRecovery),
        "truncating-transfer": bug(
            "State transfer empties the log before the new state is on disk.",
            storage=TruncatingTransfer,
        ),
        "wall-clock-lease": bug(
            "A primary times its lease on the wall clock.",
            options={"reads": "lease"},
            lease=WallClockLease,
        ),
        "ack-before-sync": bug("A backup acknowledges before it has synced.", backup=AckBeforeSync),
        "retry-runs-twice": bug(
            "A call is retried without being aborted.", action=RetryWithoutAbort
        ),
        "leaky-subaction": bug(
            "Aborting a subaction spares its descendants' writes.", "nested", state=LeakySubaction
        ),
        "never-queries": bug("A participant never asks how an action ended.", server=NeverQueries),
    }
