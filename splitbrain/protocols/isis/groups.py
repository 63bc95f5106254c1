"""Process group views (3.1): failure GBCASTs, joins, and founding a group that has died out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from splitbrain import Options
from splitbrain.protocols.isis.messages import GroupView, Join, NoGroup, Site, name_of

if TYPE_CHECKING:
    from splitbrain.protocols.isis.process import Process


def homes(group: int, nodes: Sequence[str], options: Options) -> list[str]:
    """The sites that join a group. Each group starts one further on, so neighbours overlap."""
    size = min(options["group-size"], len(nodes))
    return [nodes[(group + at) % len(nodes)] for at in range(size)]


class Groups:
    def __init__(self, process: Process) -> None:
        self._process, self._links, self._me = process, process.links, process.me
        node = process.node
        every = {g: homes(g, node.nodes, node.options) for g in range(node.options["groups"])}
        self._homes = {group: names for group, names in every.items() if node.name in names}
        self.views: dict[int, GroupView] = {}
        # Within this site view: who has asked to join, and who has denied being a member.
        self._joiners: dict[int, dict[Site, None]] = {}
        self._denials: dict[int, set[Site]] = {}
        self._changing: set[int] = set()
        self._links.handlers |= {Join: self._on_join, NoGroup: self._on_no_group}

    def on_site_view(self) -> None:
        self._joiners, self._denials = {}, {}
        self.tick()

    def tick(self) -> None:
        for group in self._homes:
            if group in self.views:
                self._change(self.views[group])
            else:
                for site in self._candidates(group):
                    self._links.send(site, Join(group, self._process.site_view))

    def end_change(self, group: int) -> None:
        self._changing.discard(group)

    def install(self, view: GroupView) -> None:
        self.views[view.group] = view
        members = [name_of(site) for site in view.members]
        self._process.record("view", group=view.group, view=list(view.id), members=members)
        self._process.service.on_view(view)

    def _candidates(self, group: int) -> list[Site]:
        return [site for site in self._process.sites.members if site[0] in self._homes[group]]

    def _change(self, view: GroupView) -> None:
        up = tuple(filter(self._process.is_up, view.members))
        members = tuple(dict.fromkeys((*up, *self._joiners.get(view.group, ()))))
        if up[0] == self._me and members != view.members and view.group not in self._changing:
            self._changing.add(view.group)
            era, founded, changes = view.id
            following = GroupView(view.group, (era, founded, changes + 1), members)
            self._process.ordered.send(view, following, exclusive=True)

    def _on_join(self, site: Site, join: Join) -> None:
        if join.group in self.views:
            self._joiners.setdefault(join.group, {})[site] = None
            self._change(self.views[join.group])
        elif not self._process.queue.is_joining(join.group):
            self._links.send(site, NoGroup(join.group, join.site_view))

    def _on_no_group(self, site: Site, denial: NoGroup) -> None:
        group, site_view = denial.group, self._process.sites.view
        if site_view is None or denial.site_view != site_view.number or group in self.views:
            return
        denials, candidates = self._denials.setdefault(group, set()), self._candidates(group)
        denials.add(site)
        # Only a member lets anyone in, so when all deny it in one site view, none ever will.
        if candidates[0] == self._me and denials.issuperset(candidates):
            self.install(GroupView(group, (site_view.era, site_view.number, 0), (self._me,)))
