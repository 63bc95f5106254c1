"""The parent of a Node program's lives on a real host. Its arguments are the system and the bug."""

import sys

from splitbrain.cluster.real.process import supervise
from splitbrain.systems.base import NodeSystem, System
from splitbrain.systems.loading import load


def main(reference: str, bug: str) -> None:
    system = load(reference, System)
    if bug:
        system = system.bugs()[bug].system
    assert isinstance(system, NodeSystem)
    supervise(system.main)


if __name__ == "__main__":
    main(*sys.argv[1:])
