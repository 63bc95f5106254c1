"""Viewstamps, action names and the six event records (figures 4.2 and 4.3)."""

from typing import Any

from splitbrain import message
from splitbrain.protocols.transactions.steps import Path

ViewId = tuple[int, str]  # a counter, and the cohort that managed the view change
Viewstamp = tuple[ViewId, int]
Topaction = tuple[ViewId, int]  # the coordinator's view, and a counter within it
Pset = tuple[tuple[str, Viewstamp], ...]
# An object that a call used: its key, whether the lock is a write lock, and the tentative version.
Use = tuple[Any, bool, Any]

NO_VIEW: ViewId = (0, "")
NEVER: Viewstamp = (NO_VIEW, 0)
NO_ACTION: Topaction = (NO_VIEW, 0)
COORDINATOR = "coordinator"


@message
class View:
    primary: str
    backups: tuple[str, ...]


@message
class CompletedCall:
    top: Topaction
    path: Path
    aborts: tuple[Path, ...]
    objects: tuple[Use, ...]


@message
class Committing:
    top: Topaction
    parts: tuple[str, ...]
    aborts: tuple[Path, ...]


@message
class Committed:
    top: Topaction
    aborts: tuple[Path, ...]
    # Every topaction before this one has ended, so its outcome may be forgotten.
    horizon: Topaction


@message
class Aborted:
    """The empty path is the topaction itself."""

    top: Topaction
    path: Path


@message
class Done:
    top: Topaction


@message
class NewView:
    """The state that the thesis puts in this record travels beside it: see `buffer`."""

    view: View


Record = CompletedCall | Committing | Committed | Aborted | Done | NewView
Event = tuple[Viewstamp, Record]
