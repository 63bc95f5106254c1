"""Site view management (4.2), with a quorum, and a cold start when the quorum is lost."""

from collections.abc import Callable, Iterable
from functools import partial

from splitbrain import Node
from splitbrain.protocols.isis.links import HELLO_PERIOD, Links
from splitbrain.protocols.isis.messages import Hello, Install, Proposal, Site, SiteView, Vote

_ERA_FILE = "era"


class SiteViews:
    def __init__(
        self, node: Node, links: Links, on_view: Callable[[], None], die: Callable[[str], None]
    ) -> None:
        self.view: SiteView | None = None
        self._node, self._links, self._me = node, links, links.me
        self._on_view, self._die = on_view, die
        self._timeout: float = node.options["timeout"]
        self._majority = len(node.nodes) // 2 + 1
        # The uncommitted extension that this site has acknowledged, or as manager has proposed.
        self._pending: tuple[SiteView, ...] = ()
        self._votes: set[Site] | None = None
        # The only thing on disk: without it, two cold starts could take the same era.
        self._last_era = int.from_bytes(node.disk.read(_ERA_FILE))
        self._waiting_since = node.monotonic()
        links.handlers |= {Proposal: self._on_proposal, Vote: self._on_vote}
        links.handlers[Install] = lambda _, install: self._install(install.view)

    @property
    def members(self) -> tuple[Site, ...]:
        return () if self.view is None else self.view.members

    def tick(self) -> None:
        view = self.view
        if view is not None:
            self._manage(view)
        elif not self._pending:
            self._cold_start()
        elif self._node.monotonic() > self._waiting_since + 2 * self._timeout:
            self._die("the view that it was offered never came")
        if self._links.open:
            at = None if self.view is None else (self.view.era, self.view.number)
            self._links.greet(at, self._last_era, at is None and not self._pending)

    def on_hello(self, hello: Hello) -> None:
        self._links.on_hello(hello)
        given_up = hello.dead is not None and hello.dead >= self._me
        if self.view is None:
            dead = given_up
        else:
            later = hello.view is not None and hello.view > (self.view.era, self.view.number)
            dead = later and given_up
        if dead and self._links.open:
            self._die(f"{hello.sender[0]} says that it is dead")

    def has_quorum(self, survivors: int) -> bool:
        return survivors >= self._majority

    def _manage(self, view: SiteView) -> None:
        top = self._pending[-1] if self._pending else view
        alive = [site for site in top.members if not self._links.is_silent(site)]
        # Only incarnations of the committed view count. A site that came back may have voted.
        if not self.has_quorum(sum(site in view.members for site in alive)):
            return self._die("it hears no majority")
        if alive[0] != self._me:
            return
        taken = {site[0] for site in alive}
        members = (
            *alive,
            *(h.sender for h in self._fresh() if h.free and h.sender[0] not in taken),
        )
        if members != top.members:
            self._propose((*self._pending, SiteView(top.era, top.number + 1, members)))
        elif self._pending and self._votes is None:
            self._propose(self._pending)

    def _fresh(self) -> list[Hello]:
        """The latest hello of each site that this one hears and that hears it."""
        since = self._node.monotonic() - 3 * HELLO_PERIOD
        links = [self._links.by_name[name] for name in sorted(self._links.by_name)]
        hellos = [link.hello for link in links if link.hello and link.hello_at >= since]
        return [hello for hello in hellos if hello.to == self._me]

    def _cold_start(self) -> None:
        hellos = self._fresh()
        free = [hello for hello in hellos if hello.free]
        members = sorted([self._me, *(hello.sender for hello in free)])
        waited = self._node.monotonic() > self._waiting_since + self._timeout
        enough = len(members) >= (self._majority if waited else len(self._node.nodes))
        if enough and members[0] == self._me and not any(hello.view for hello in hellos):
            era = max([self._last_era, *(hello.last_era for hello in free)]) + 1
            self._propose((SiteView(era, 0, tuple(members)),))

    def _propose(self, views: tuple[SiteView, ...]) -> None:
        self._votes = set()
        self._consider(self._me, views)
        for site in views[-1].members:
            if site != self._me:
                self._links.send(site, Proposal(views))

    def _on_proposal(self, manager: Site, proposal: Proposal) -> None:
        first = proposal.views[0]
        mine = self.view or (self._pending[0] if self._pending else None)
        if first.number == 0:
            fits = mine is None and first.era > self._last_era
        else:
            fits = mine is None or mine.era == first.era
        if fits:
            self._votes = None
            self._consider(manager, proposal.views)
        else:
            self._links.shun(manager)

    def _consider(self, manager: Site, views: tuple[SiteView, ...]) -> None:
        final = views[-1]
        self._shun_all_but(final, (*self._pending, *views))
        self._pending = tuple(v for v in views if self.view is None or v.number > self.view.number)
        self._waiting_since = self._node.monotonic()
        if final.era > self._last_era:
            self._last_era = final.era
            self._node.disk.replace(_ERA_FILE, final.era.to_bytes(8))
        lacking = tuple(site for site in final.members if not self._links.accepts(site))
        vote = Vote(final.number, lacking)
        self._node.disk.when_synced(partial(self._links.send, manager, vote))

    def _on_vote(self, voter: Site, vote: Vote) -> None:
        if self._votes is None or not self._pending or vote.number != self._pending[-1].number:
            return
        for site in vote.lacking:
            # The next tick extends the proposal with these failures.
            self._links.shun(site)
        if not vote.lacking:
            self._votes.add(voter)
        if self._votes.issuperset(self._pending[-1].members):
            self._votes = None
            for view in self._pending:
                self._install(view)

    def _install(self, view: SiteView) -> None:
        if self._me not in view.members or (self.view and view.number <= self.view.number):
            return
        self._shun_all_but(view, ())
        self._node.agree("sites see one sequence of views", (view.era, view.number), view.members)
        self._node.sometimes(view.era > 1, "the sites start cold after losing their quorum")
        self.view = view
        self._pending = tuple(each for each in self._pending if each.number > view.number)
        # Links keep their order, so no site gets a message from a view that it has yet to install.
        for site in view.members:
            if site != self._me:
                self._links.send(site, Install(view))
        names = [site[0] for site in view.members]
        self._node.note("site-view", era=view.era, number=view.number, members=names)
        role = "primary" if view.members[0] == self._me else "backup"
        self._node.note("role", role=role, group="sites")
        self._on_view()

    def _shun_all_but(self, kept: SiteView, others: Iterable[SiteView]) -> None:
        for site in (*self.members, *(site for view in others for site in view.members)):
            if site not in kept.members:
                self._links.shun(site)
