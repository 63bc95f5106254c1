"""Planted bugs. Each overrides one step of the correct protocol."""

from collections.abc import Callable

from splitbrain import Bug, NodeSystem
from splitbrain.protocols.lazy.calls import CallTable
from splitbrain.protocols.lazy.front_end import FrontEnd
from splitbrain.protocols.lazy.messages import Letter, Round
from splitbrain.protocols.lazy.primary import Primary
from splitbrain.protocols.lazy.records import Record, Timestamp, Update
from splitbrain.protocols.lazy.replica import Parts, Replica
from splitbrain.protocols.lazy.store import Store
from splitbrain.protocols.lazy.views import Views


class TrustsClock(CallTable):
    def is_late(self, update: Update, now: float) -> bool:
        return update.time + self.delay < now


class EagerQuery(Replica):
    def can_answer(self, prev: Timestamp) -> bool:
        return super().can_answer(self.store.zero)


class NoSync(Replica):
    async def make_durable(self) -> None:
        pass


class EagerUpdate(Store):
    def is_ready(self, record: Record, horizon: Timestamp) -> bool:
        return record.number <= horizon[record.origin]


class LonePrimary(Primary):
    def sub_majority(self) -> int:
        return 0


class NoFreeze(Views):
    def freeze(self, at: Round) -> None:
        pass


class DropsLabel(FrontEnd):
    def receive(self, letter: Letter) -> None:
        pass


def planted(system: Callable[..., NodeSystem]) -> dict[str, Bug]:
    return {
        "forgets-calls-early": Bug(
            system(Parts(calls=TrustsClock)),
            "Call identifiers are discarded on the word of a clock that can run backwards.",
            options={"duplicates": 1.0},
        ),
        "eager-query": Bug(system(replica=EagerQuery), "A query does not wait for its label."),
        "eager-update": Bug(
            system(Parts(store=EagerUpdate)), "An update runs before those that it depends on."
        ),
        "no-sync": Bug(
            system(replica=NoSync),
            "A replica answers before its disk has.",
            options={"stability": 1},
        ),
        "lone-primary": Bug(
            system(Parts(primary=LonePrimary)), "A forced update commits without a sub-majority."
        ),
        "no-freeze": Bug(
            system(Parts(views=NoFreeze)), "Replicas go on answering during an immediate update."
        ),
        "drops-label": Bug(
            system(front_end=DropsLabel),
            "A front end ignores the label in another client's message.",
        ),
    }
