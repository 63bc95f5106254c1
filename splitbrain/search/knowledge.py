"""What a hunt has learnt, as plain data that workers and nights hand on."""

import heapq
from itertools import groupby
from random import Random

import msgspec

from splitbrain.store.spec import Spec

_MOST_LEADS = 64
# What a branch costs beyond its prefix, in simulated seconds.
_BRANCH_COST = 5.0


class Lead(msgspec.Struct):
    """A run, and the moment of its load at which a node did something rare."""

    spec: Spec
    moment: float
    feature: str
    node: str


class Knowledge(msgspec.Struct):
    # Names the test, since leads from another would be no cases of this one.
    test: str = ""
    # By feature, how many runs have shown it. A branch counts what its prefix shows again, so a
    # lead wears out as it is followed.
    seen: dict[str, int] = {}
    leads: list[Lead] = []

    def add(self, other: "Knowledge") -> None:
        if other.test != self.test:
            self.test, self.seen, self.leads = other.test, {}, []
        for feature, count in other.seen.items():
            self.seen[feature] = self.seen.get(feature, 0) + count
        self.leads = heapq.nlargest(_MOST_LEADS, self.leads + other.leads, key=self._promise)

    def choose(self, random: Random) -> Lead:
        return random.choices(self.leads, [self._promise(lead) for lead in self.leads])[0]

    def _promise(self, lead: Lead) -> float:
        return 1 / (self.seen.get(lead.feature, 1) * (lead.moment + _BRANCH_COST)) ** 2


class Untested(msgspec.Struct):
    """What no run of a hunt brought about."""

    never_happened: list[str] = []
    # By file, its lines. None until a hunt has said.
    never_ran: dict[str, list[int]] | None = None

    def common(self, other: "Untested | None") -> "Untested":
        if other is None:
            return self
        claims = [claim for claim in self.never_happened if claim in other.never_happened]
        if self.never_ran is None or other.never_ran is None:
            return Untested(claims)
        both = {
            f: set(each) & set(other.never_ran.get(f, ())) for f, each in self.never_ran.items()
        }
        return Untested(claims, {file: sorted(lines) for file, lines in both.items() if lines})


def spans(lines: list[int]) -> str:
    """[3, 4, 5, 9] is "3-5, 9"."""
    runs = (list(run) for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0]))
    return ", ".join("-".join(map(str, dict.fromkeys((run[0][1], run[-1][1])))) for run in runs)
