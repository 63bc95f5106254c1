"""What each cluster can do. Code above this package asks that, and never which cluster it has."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Abilities:
    # A test fixes the whole history, so a run can be had again, compared and shrunk.
    deterministic: bool = False
    # A fault can wait for a send, a sync or a note.
    aims: bool = False
    # It runs programs that were not written to the Node API.
    foreign: bool = False
    # Nodes run on machines that the user names, and that serve one run at a time.
    named_hosts: bool = False


CLUSTERS = {
    "sim": Abilities(deterministic=True, aims=True),
    "docker": Abilities(aims=True, foreign=True),
    "ssh": Abilities(aims=True, foreign=True, named_hosts=True),
}
