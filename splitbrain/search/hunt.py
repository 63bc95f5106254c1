"""Spends processor time on one test, and goes back to where runs did something rare."""

import contextlib
import hashlib
from dataclasses import dataclass, replace

from splitbrain.checkers.assertions import HAPPENED
from splitbrain.checkers.health import DOUBT
from splitbrain.cluster.probes import place_of
from splitbrain.errors import UsageError
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.registry import find_system, workloads_by_name
from splitbrain.harness.request import Request, draw
from splitbrain.harness.result import Run
from splitbrain.harness.runner import execute
from splitbrain.harness.sandbox import processor_time
from splitbrain.harness.status import SILENT, StatusLine
from splitbrain.search.coverage import Coverage, survey_of
from splitbrain.search.features import features_of
from splitbrain.search.knowledge import Knowledge, Lead, Untested
from splitbrain.search.variations import stormy, struck
from splitbrain.store.spec import Spec
from splitbrain.streams import stream
from splitbrain.systems.base import NodeSystem
from splitbrain.systems.foreign import ForeignSystem

# How often each sort of run is tried.
MIX = {"seed": 1.0, "stormy": 2.0, "strike": 2.0}
# The share of new tests that take any of the system's workloads, if none was asked for.
_ANY_WORKLOAD = 0.3
# A feature is rare while no more runs than this have shown it.
_RARE = 2


@dataclass(frozen=True)
class Catch:
    # The failing run, or else one that left a doubt, or else the last valid one.
    run: Run
    runs: int
    seconds: float
    # Only what this hunt added.
    learnt: Knowledge
    untested: Untested


def hunt(
    request: Request, budget: float, known: Knowledge | None = None, status: StatusLine = SILENT
) -> Catch:
    """The request's seed fixes every run, and the budget only how many there are."""
    began = processor_time()
    hunter = _Hunter(request, known)
    with hunter.measuring:
        run = hunter.try_one()
        while run.valid is not False and (spent := processor_time() - began) < budget:
            status.advance(spent / budget, {"runs": hunter.runs})
            run = hunter.try_one()
    return Catch(run, hunter.runs, processor_time() - began, hunter.learnt, hunter.untested())


class _Hunter:
    def __init__(self, request: Request, known: Knowledge | None) -> None:
        self._request, self._first = request, draw(request)
        if not self._first.abilities.deterministic:
            raise UsageError("only the simulator can hunt: on a real cluster use run --test-count")
        self._system = Experiment.of(self._first).system
        bug = find_system(request.system).bugs().get(request.bug or "")
        is_chosen = request.workload or (bug and bug.workload)
        offered = () if is_chosen else self._system.workloads_for(self._first.options)
        self._workloads = list(workloads_by_name(offered))
        self._random = stream(self._first.seed, "hunt")
        self.runs, self.learnt = 0, Knowledge(_fingerprint(request))
        self._known = Knowledge(self.learnt.test)
        if known is not None and known.test == self.learnt.test:
            self._known.add(known)
        self.measuring: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
        if isinstance(self._system, ForeignSystem):
            self._survey = survey_of(self._system)
        else:
            self._survey = coverage = Coverage(self._first.system)
            self.measuring = coverage.measuring()
        self._ran: set[str] = set()
        self._happened: set[str] = set()
        self._best: Run | None = None

    def try_one(self) -> Run:
        """Return the run to report if the hunt ends here."""
        spec = self._next()
        run = execute(spec, survey=self._survey)
        self.runs += 1
        self._learn(run)
        # The hunt's own storms may leave too little done for a verdict, which is no news.
        has_doubt = spec.arguments is not None or any(op.f == DOUBT for op in run.history)
        is_telling = run.valid is True or has_doubt
        if self._best is None or run.valid is False or (self._best and is_telling):
            self._best = run
        return self._best

    def untested(self) -> Untested:
        notes = self._system.aimed_notes if isinstance(self._system, NodeSystem) else ()
        claims = self._survey.claims | {f"the note {kind}" for kind in notes}
        never_ran: dict[str, list[int]] = {}
        for file, line in sorted(
            {place_of(each)[:2] for each in self._survey.statements - self._ran}
        ):
            never_ran.setdefault(file, []).append(line)
        return Untested(sorted(claims - self._happened), never_ran)

    def _next(self) -> Spec:
        if not self.runs:
            return self._first
        random, first = self._random, self._first
        [sort] = random.choices(list(MIX), list(MIX.values()))
        may_vary = self._request.plan is None and first.nemeses != ("none",)
        if may_vary and sort == "strike" and self._known.leads:
            lead = self._known.choose(random)
            # The lead may come from a machine that has the files elsewhere.
            here = replace(
                lead.spec, system=first.system, nemeses=first.nemeses, project=first.project
            )
            return struck(here, lead.moment, lead.node, random, first.time_limit)
        spec = self._drawn(replace(self._request, seed=random.randrange(1_000_000_000)))
        return stormy(spec, random) if may_vary and sort != "seed" else spec

    def _drawn(self, request: Request) -> Spec:
        if len(self._workloads) > 1 and self._random.random() < _ANY_WORKLOAD:
            # The options or the model that were asked for may not suit it.
            with contextlib.suppress(UsageError):
                return draw(replace(request, workload=self._random.choice(self._workloads)))
        return draw(request)

    def _learn(self, run: Run) -> None:
        features = features_of(run, self._survey)
        self._ran.update(self._survey.first_runs)
        self._survey.first_runs.clear()
        for note in run.notes:
            is_claim = note["kind"] == HAPPENED
            self._happened.add(
                note["fields"].get("claim") if is_claim else f"the note {note['kind']}"
            )
        self._happened.update(f"the note {op.f}" for op in run.history if not op.from_client)
        latest = min(run.spec.time_limit, 0.8 * self._first.time_limit)
        # One lead for each half second, since rare things come together.
        leads = {
            round(2 * moment): Lead(run.spec, round(moment, 6), feature, node)
            for feature, (moment, node) in features.items()
            if node in run.spec.nodes
            and 0.001 < moment < latest
            and self._known.seen.get(feature, 0) < _RARE
        }
        news = Knowledge(self.learnt.test, dict.fromkeys(features, 1), list(leads.values()))
        self._known.add(news)
        self.learnt.add(news)


def _fingerprint(request: Request) -> str:
    """It leaves out where files are, and the code, which changes from night to night."""
    spec = draw(replace(request, seed=0))
    names = [each.rpartition("/")[2] for each in (spec.system, *spec.nemeses)]
    asked = replace(request, seed=0, system="", nemesis=None)
    settled = (asked, names, spec.nodes, spec.workload, spec.options, Experiment.of(spec).promise)
    return hashlib.sha256(repr(settled).encode()).hexdigest()[:16]
