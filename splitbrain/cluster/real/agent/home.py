"""Where the agent keeps its own files, and how it runs its own programs."""

import os
import sys

from splitbrain.cluster.real.agent.frames import RUNTIME

# The agent starts here. The node's directory is the same, unless a user's image names another.
HOME = os.getcwd()
IS_A_GUEST = sys.executable.startswith(f"{RUNTIME}/")


def own_program(path: str) -> list[str]:
    """The command for a program under /usr, which in a user's image is on a volume of ours."""
    if not IS_A_GUEST:
        return [os.path.basename(path)]
    with open("/proc/self/cmdline") as file:
        loader = file.read().split("\0")[:3]
    return [*loader, f"{RUNTIME}/{path}"]


def own_python() -> list[str]:
    return [*own_program("bin/python3"), "-I"] if IS_A_GUEST else [sys.executable]
