"""What each cluster can do. Code above this package asks that, and never which cluster it has."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Abilities:
    # A test fixes the whole history, so a run can be had again, compared and shrunk.
    deterministic: bool = False
    # It runs a foreign program on a simulated operating system. That takes only Python, and lets
    # every fault act and be aimed, as any cluster does for a Node program.
    simulates_os: bool = False
    # Nodes run on machines that the user names, and that serve one run at a time.
    named_hosts: bool = False
    # A nemesis can run commands on the nodes and dial them.
    real_hosts: bool = False
    # A node can run in an image of the user's own.
    images: bool = False


CLUSTERS = {
    "sim": Abilities(deterministic=True, simulates_os=True),
    "docker": Abilities(real_hosts=True, images=True),
    "ssh": Abilities(named_hosts=True, real_hosts=True),
}
