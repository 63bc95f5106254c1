"""The view management algorithm: active, view manager and underling (figures 5.1 to 5.7)."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from enum import Enum
from functools import partial
from typing import TYPE_CHECKING

from splitbrain.protocols.vr.messages import Accept, Appoint, AskPromises, Invite, Outbid
from splitbrain.protocols.vr.records import NO_VIEW, View, ViewId

if TYPE_CHECKING:
    from splitbrain.protocols.vr.cohort import Cohort


# Timeouts for which a primary goes on sending to backups that it does not hear.
_MUTE_AFTER = 5


class Status(Enum):
    ACTIVE = "active"
    VIEW_MANAGER = "view manager"
    UNDERLING = "underling"


class ViewManagement:
    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self.node, self.storage = cohort, cohort.node, cohort.storage
        self.status = Status.VIEW_MANAGER
        self._others = [member for member in cohort.configuration if member != self.node.name]
        self._timeout: float = self.node.options["timeout"]
        # The view that this life agreed to join. After a crash it joins none that it agreed to
        # before, since it may have lost what it acknowledged there.
        self._bound_to: ViewId | None = None
        self._acceptance: Accept | None = None
        self._responses: dict[str, Accept] | None = None
        self._highest_seen = NO_VIEW
        self._call_later = asyncio.get_running_loop().call_later
        self._deadline = self.node.monotonic() + self._backoff()

    async def run(self) -> None:
        if not self.storage.knows_promises:
            await self.relearn_promises()
        self._tick()

    def _tick(self) -> None:
        """The probe monitor, and the timeouts of all three states."""
        if (primary := self.cohort.primary) is not None:
            # A primary that is cut off can do no harm, and gains little by leaving.
            silence = primary.buffer.silence() / self._timeout
            if silence > self.node.options["linger"]:
                self.manage()
            else:
                # If it is only deaf, its messages would keep its backups from replacing it.
                primary.buffer.is_muted = silence > _MUTE_AFTER
                primary.probe()
        elif self.node.monotonic() < self._deadline:
            self._repeat_invitations()
        elif self._responses is not None:
            self._form_view()
        elif not self.cohort.lease.forbids_view_change_by(self.node.name):
            self.manage()
        self._call_later(self._timeout / 4, self._tick)

    def is_bound_to(self, viewid: ViewId) -> bool:
        return viewid == self._bound_to

    # The active state (figure 5.4)

    def heard_from_primary(self) -> None:
        if self.status is not Status.ACTIVE:
            self.status, self._responses = Status.ACTIVE, None
            self.cohort.announce("backup")
        self._deadline = self.node.monotonic() + self._timeout + self._backoff()

    def on_invite(self, manager: str, invite: Invite) -> None:
        if not self.storage.knows_promises:
            return
        if invite.viewid > self.storage.max_viewid:
            if self.cohort.lease.forbids_view_change_by(manager):
                return
            self._leave_for(invite.viewid, Status.UNDERLING)
            patience = 2 * self._timeout + self.cohort.lease.term + self._backoff()
            self._deadline = self.node.monotonic() + patience
        elif invite.viewid != self._bound_to:
            return self.node.send(manager, Outbid(invite.group, self.storage.max_viewid))
        if self.status is Status.UNDERLING:
            self.node.disk.when_synced(partial(self.node.send, manager, self._acceptance))

    # The view manager state (figures 5.5 and 5.6)

    def manage(self) -> None:
        count = max(self.storage.max_viewid, self._highest_seen)[0]
        viewid = (count + 1, self.node.name)
        self._leave_for(viewid, Status.VIEW_MANAGER)
        self._deadline = float("inf")

        def invite() -> None:
            if self.is_bound_to(viewid) and self._acceptance is not None:
                self._responses = {}
                self._deadline = self.node.monotonic() + self._timeout / 2
                self.on_accept(self.node.name, self._acceptance)
                self._repeat_invitations()

        self.node.disk.when_synced(invite)

    def on_accept(self, sender: str, accept: Accept) -> None:
        if self._responses is not None and self.is_bound_to(accept.viewid):
            if accept.was_primary and not any(e.was_primary for e in self._responses.values()):
                # Its backups may be bound by a lease. A view without them would be replaced by
                # one of theirs, and so on for ever (5.6). A second term would outlast the
                # patience of the underlings.
                self._deadline += self.cohort.lease.term
            self._responses[sender] = accept
            if len(self._responses) == len(self.cohort.configuration):
                self._form_view()

    def on_outbid(self, sender: str, outbid: Outbid) -> None:
        self._highest_seen = max(self._highest_seen, outbid.viewid)

    def _repeat_invitations(self) -> None:
        if self._responses is not None:
            for member in self._others:
                if member not in self._responses:
                    self.node.send(member, Invite(self.cohort.group, self.storage.max_viewid))

    def _form_view(self) -> None:
        responses, viewid = self._responses or {}, self.storage.max_viewid
        if not self.can_form_view(responses):
            if self.should_start_over(viewid, responses):
                self._responses = None
            # Otherwise go on inviting: a slow cohort's acceptance still counts.
            self._deadline = self.node.monotonic() + self._backoff()
            return
        self._responses = None
        normal = {name: accept for name, accept in responses.items() if not accept.crashed}
        primary = max(
            normal,
            key=lambda name: (normal[name].stamp, normal[name].was_primary, name == self.node.name),
        )
        self.node.sometimes(len(normal) < len(responses), "a view forms with a crashed cohort")
        view = View(primary, tuple(sorted(name for name in responses if name != primary)))
        reached = tuple((name, accept.stamp) for name, accept in normal.items())
        appoint = Appoint(self.cohort.group, viewid, view, reached)
        self.status = Status.UNDERLING
        self._deadline = self.node.monotonic() + self._timeout + self._backoff()
        if primary == self.node.name:
            self.on_appoint(primary, appoint)
        else:
            self.node.send(primary, appoint)

    def should_start_over(self, viewid: ViewId, responses: Mapping[str, Accept]) -> bool:
        """A manager that nobody answers may be deaf, and then each new viewid would end a view."""
        if self._highest_seen >= viewid:
            return True
        return self.node.random.random() < 0.25 and len(responses) > 1

    def can_form_view(self, responses: Mapping[str, Accept]) -> bool:
        """The three rules of 5.2.3: somebody in the view must know every forced event."""
        majority = len(self.cohort.configuration) // 2 + 1
        normal = [accept for accept in responses.values() if not accept.crashed]
        if len(responses) < majority or not normal:
            return False
        if len(normal) >= majority:
            return True
        crash_viewid = max(accept.stamp[0] for accept in responses.values() if accept.crashed)
        latest_viewid = max(accept.stamp[0] for accept in normal)
        return crash_viewid < latest_viewid or (
            crash_viewid == latest_viewid
            and any(accept.was_primary and accept.stamp[0] == latest_viewid for accept in normal)
        )

    # The underling state (figure 5.7). `backup` has the arm for the new primary's records.

    def on_appoint(self, manager: str, appoint: Appoint) -> None:
        if self.status is Status.UNDERLING and self.is_bound_to(appoint.viewid):
            self.status = Status.ACTIVE
            self.cohort.lead(appoint)

    async def relearn_promises(self) -> None:
        """After a lost disk, bound from above the views that we were in or agreed to join.

        Everybody must answer. A majority could miss a manager that still counts our acceptance.
        """
        self.node.note("lost-disk", group=self.cohort.group)
        highest, silent = NO_VIEW, list(self._others)
        while silent:
            try:
                asked = AskPromises(self.cohort.group)
                highest = max(highest, await self.node.request(silent[0], asked, self._timeout / 2))
                del silent[0]
            except TimeoutError:
                silent.append(silent.pop(0))
        self.storage.cur_viewid, self.storage.knows_promises = highest, True
        self.storage.promise(highest)

    def on_ask_promises(self, sender: str, asked: AskPromises) -> ViewId:
        return self.storage.max_viewid

    def _leave_for(self, viewid: ViewId, status: Status) -> None:
        if self.status is Status.ACTIVE:
            self.cohort.step_down()
        self.status, self._bound_to, self._responses = status, viewid, None
        self.storage.promise(viewid)
        self._acceptance = self.acceptance(viewid)

    def acceptance(self, viewid: ViewId) -> Accept:
        storage, view = self.storage, self.storage.state.view
        if not storage.up_to_date:
            return Accept(self.cohort.group, viewid, (storage.cur_viewid, 0), False, True)
        was_primary = view is not None and view.primary == self.node.name
        return Accept(self.cohort.group, viewid, storage.stamp, was_primary, False)

    def _backoff(self) -> float:
        """Cohorts take their turn at managing in a fixed order (5.4.2)."""
        return self.cohort.configuration.index(self.node.name) * self._timeout / 2
