"""The recovery file: intentions lists, transactions' statuses and checkpoints."""

from typing import Any

from splitbrain import Journal, Node, message
from splitbrain.protocols.twophase.messages import BEFORE_ALL, Tid


@message
class Prepared:
    top: Tid
    # Its reads must stay protected after a crash, since other servers may still be validating.
    reads: tuple[Any, ...]
    intentions: tuple[tuple[Any, Any], ...]


@message
class Resolved:
    top: Tid
    committed: bool


@message
class Decided:
    """The coordinator's commit. An abort is never logged: no record means aborted."""

    top: Tid
    servers: tuple[str, ...]


@message
class Done:
    top: Tid


@message
class Checkpoint:
    objects: tuple[tuple[Any, Any], ...]
    latest: Tid


Entry = Prepared | Resolved | Decided | Done | Checkpoint


class RecoveryFile:
    """Its attributes are what replaying the entries gives, the unsynced ones too."""

    def __init__(self, node: Node) -> None:
        self.objects: dict[Any, Any] = {}
        self.prepared: dict[Tid, Prepared] = {}
        self.decided: dict[Tid, Decided] = {}
        # The highest timestamp that ever prepared here.
        self.latest = BEFORE_ALL
        self._node, self._journal = node, Journal(node.disk, "recovery")
        entries = self._journal.recover()
        for entry in entries:
            self._apply(entry)
        self._since_checkpoint = len(entries)

    def add(self, entry: Entry) -> None:
        self._apply(entry)
        self._journal.append(entry)
        self._since_checkpoint += 1
        if self._since_checkpoint >= self._node.options["checkpoint"]:
            self._since_checkpoint = 0
            checkpoint = Checkpoint(tuple(self.objects.items()), self.latest)
            self._journal.rewrite([checkpoint, *self.unresolved()])
            self._node.note("checkpoint")

    def unresolved(self) -> list[Entry]:
        return [*self.prepared.values(), *self.decided.values()]

    def _apply(self, entry: Entry) -> None:
        match entry:
            case Prepared(top):
                self.prepared[top] = entry
                self.latest = max(self.latest, top)
            case Resolved(top, committed):
                prepared = self.prepared.pop(top, None)
                if prepared is not None and committed:
                    self.objects.update(prepared.intentions)
            case Decided(top):
                self.decided[top] = entry
            case Done(top):
                self.decided.pop(top, None)
            case Checkpoint(objects, latest):
                self.objects, self.latest = dict(objects), latest
