"""Whether the simulator can run an adapter's program, as far as that shows before it starts."""

import contextlib
import copy
import shlex
from collections.abc import Sequence
from functools import cache

from splitbrain.cluster.real.host import Host
from splitbrain.cluster.real.requirements import parsed
from splitbrain.cluster.simos.commands import not_python, parse
from splitbrain.errors import ClusterError, UsageError
from splitbrain.options import Options
from splitbrain.systems.base import System
from splitbrain.systems.foreign import ForeignSystem, as_user


class _NoHost(Host):
    def _execute(self, argv: Sequence[str]) -> tuple[int, str]:
        raise ClusterError("there is no host yet")

    def _unpack(self, tar: bytes) -> None:
        pass


def vet(system: ForeignSystem, nodes: Sequence[str], options: Options) -> None:
    if reason := foreign_command(system, nodes, options):
        raise UsageError(reason)
    if missing := [each for each in parsed(system.requirements) if not _is_installed(each)]:
        raise UsageError(
            "the simulator runs the program with this Python, which lacks what it requires:"
            f" pip install {shlex.join(missing)}"
        )


def foreign_command(system: System, nodes: Sequence[str], options: Options) -> str | None:
    """Why not, if one of its commands does not start Python."""
    hosts = {name: _NoHost(name, "127.0.0.1", "/nonexistent", "0") for name in nodes}
    # One that needs a configured host to answer is asked again when it has one.
    with contextlib.suppress(Exception):
        if isinstance(system, ForeignSystem):
            for argv in copy.deepcopy(system).commands(hosts[nodes[0]], hosts, options):
                if parse(words := plain_words(argv)) is None:
                    return not_python(nodes[0], words)
    return None


def plain_words(argv: Sequence[object]) -> list[str]:
    """Without `as_user`, since a simulated machine has one user."""
    words, change = [str(word) for word in argv], list(as_user("")[:-1])
    return words[len(change) + 1 :] if words[: len(change)] == change else words


@cache
def _is_installed(text: str) -> bool:
    from importlib.metadata import PackageNotFoundError, version

    from packaging.requirements import Requirement

    wanted = Requirement(text)
    if wanted.marker is not None and not wanted.marker.evaluate():
        return True
    try:
        return wanted.specifier.contains(version(wanted.name), prereleases=True)
    except PackageNotFoundError:
        return False
