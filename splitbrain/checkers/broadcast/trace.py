"""Reads a history into each process's own sequence. Order across processes is never used."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from splitbrain.checkers.broadcast.findings import Arrow, Findings
from splitbrain.checkers.premise import BrokenPremise, hashable
from splitbrain.checkers.verdict import show
from splitbrain.history.history import History
from splitbrain.history.op import Op

CBCAST, ABCAST, GBCAST, VIEW = "cbcast", "abcast", "gbcast", "view"
_FIELDS = {
    "send": {"group", "message", "primitive"},
    "deliver": {"group", "message"},
    "view": {"group", "view", "members"},
    "state": {"group", "view", "state"},
}


@dataclass(slots=True, eq=False)
class Item:
    """Something that processes receive: a message, or a view. `op` first tells of it."""

    kind: str
    group: Any
    name: Any
    op: Op
    members: frozenset[Any] = frozenset()
    sender: Any = None
    # A message's view: the one in which its sender received it, or else somebody else did.
    view: "Item | None" = None
    events: dict[Any, "Event"] = field(default_factory=dict)

    @property
    def is_barrier(self) -> bool:
        return self.kind in (GBCAST, VIEW)

    def __str__(self) -> str:
        if self.kind == VIEW:
            return f"view {show(self.name)} of group {show(self.group)}"
        return f"{self.kind.upper()} {show(self.name)}"


@dataclass(slots=True, eq=False)
class Event:
    """A process sends or receives an item, while it has `view` of the item's group."""

    process: Any
    item: Item
    op: Op
    view: Item | None
    is_send: bool = False
    # The process lived to pass a later barrier of the group, so the others must agree with this.
    counts: bool = False

    def __str__(self) -> str:
        verb = "sent" if self.is_send else "installed" if self.item.kind == VIEW else "received"
        return f"{verb} {self.item}"


def then(first: Event, second: Event) -> Arrow:
    return first.op, second.op, "process", f"{first.process} {first}, and then {second}."


def sent_to(event: Event) -> Arrow:
    item = event.item
    return item.op, event.op, "delivery", f"{item.sender} sent {item}, and {event.process} got it."


class Trace:
    """What is wrong within one line or one process is reported here, and left out."""

    def __init__(self, history: History, findings: Findings) -> None:
        self.processes: dict[Any, list[Event]] = defaultdict(list)
        self.messages: dict[Any, Item] = {}
        # Each group's views, in the order of their ids.
        self.views: dict[Any, list[Item]] = {}
        self.calls: list[Op] = []
        self.states: list[tuple[Any, Op]] = []
        self._findings = findings
        self._by_id: dict[tuple[Any, Any], Item] = {}
        self._current: dict[tuple[Any, Any], Item] = {}
        notes = []
        for op in history:
            if type(op.process) is str and type(op.f) is str and op.f in _FIELDS:
                notes.append(note := _note(op))
                if op.f == "send":
                    self._add_message(*note)
            elif op.from_client:
                self.calls.append(op)
        try:
            for note in notes:
                self._read(*note)
            for (group, _), view in self._by_id.items():
                self.views.setdefault(group, []).append(view)
            for views in self.views.values():
                views.sort(key=lambda view: view.name)
        except TypeError:
            raise BrokenPremise("the ids of a group's views must be comparable") from None

    def _add_message(self, process: Any, group: Any, name: Any, op: Op) -> None:
        if (primitive := op.value["primitive"]) not in (CBCAST, ABCAST, GBCAST):
            raise BrokenPremise(f"the primitive of T{op.index} must be cbcast, abcast or gbcast")
        if name in self.messages:
            raise BrokenPremise(f"the message {show(name)} is sent twice")
        self.messages[name] = Item(primitive, group, name, op, sender=process)

    def _read(self, process: Any, group: Any, name: Any, op: Op) -> None:
        view = self._current.get((process, group))
        if op.f == "deliver":
            event = self._deliver(process, group, name, view, op)
        elif op.f == "send":
            event = Event(process, self.messages[name], op, view, True)
        elif op.f == "view":
            event = self._install(process, group, view, op)
        else:
            return self.states.append((process, op))
        if event is not None:
            self.processes[process].append(event)
            if not event.is_send:
                event.item.events[process] = event

    def _install(self, process: Any, group: Any, last: Item | None, op: Op) -> Event | None:
        name, members = hashable(op.value["view"]), frozenset(hashable(op.value["members"]))
        view = self._by_id.get((group, name)) or Item(VIEW, group, name, op, members)
        event = Event(process, view, op, last)
        if view.members != members:
            other = next(iter(view.events))
            summary = f"{other} and {process} installed {view} with different members."
            arrow = (view.op, op, "conflict", "One id stands for two lists of members.")
            self._findings.add("view-conflict", summary, arrows=[arrow])
        elif last is not None and not last.name < name:
            summary = f"{process} installed {view} after view {show(last.name)}."
            self._findings.add("view-order", summary, arrows=[then(last.events[process], event)])
        else:
            self._current[process, group] = self._by_id[group, name] = view
            return event
        return None

    def _deliver(
        self, process: Any, group: Any, name: Any, view: Item | None, op: Op
    ) -> Event | None:
        item = self.messages.get(name)
        if item is None or item.group != group:
            summary = f"{process} received {show(name)}, never sent to group {show(group)}."
            return self._refuse("invented-message", summary, op, [])
        event = Event(process, item, op, view)
        if process in item.events:
            arrows = [sent_to(item.events[process]), sent_to(event)]
            return self._refuse("duplicate-delivery", f"{process} {event} twice.", op, arrows)
        if view is None or process not in view.members:
            summary = f"{process} {event} while it was not in group {show(group)}."
            return self._refuse("stray-delivery", summary, op, [sent_to(event)])
        if item.view is None or process == item.sender:
            item.view = view
        return event

    def _refuse(self, kind: str, summary: str, op: Op, arrows: list[Arrow]) -> Event | None:
        self._findings.add(kind, summary, op, arrows=arrows)
        return None


def _note(op: Op) -> tuple[Any, Any, Any, Op]:
    """A line's process, group and message, each fit to be a key."""
    value, fields = op.value, _FIELDS[op.f]
    if type(value) is not dict or not value.keys() >= fields:
        raise BrokenPremise(f"the {op.f} at T{op.index} needs a map with {show(sorted(fields))}")
    if op.f == "view" and not isinstance(value["members"], list | tuple):
        raise BrokenPremise(f"the members at T{op.index} must be a list")
    names = (value.get("process", op.process), value["group"], value.get("message"))
    try:
        hash(names)
    except TypeError:
        names = hashable(names)
    return *names, op
