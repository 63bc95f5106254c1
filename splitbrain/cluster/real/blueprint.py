"""What a run asks of its containers, beyond Debian's packages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

# Linux's numbers for the capabilities that only faults need.
CAPABILITIES = {"SYS_ADMIN": 21, "SYS_PTRACE": 19}


@dataclass(frozen=True)
class Build:
    context: Path
    dockerfile: str = "Dockerfile"
    args: Mapping[str, str] = field(default_factory=dict)
    target: str | None = None


@dataclass(frozen=True, kw_only=True)
class Blueprint:
    """A node that runs the user's own image. What is None is left to that image."""

    image: str | Build
    entrypoint: Sequence[str] | None = None
    command: Sequence[str] | None = None
    environment: Mapping[str, str] = field(default_factory=dict)
    user: str | None = None
    directory: str | None = None
    hostname: str | None = None
    aliases: Sequence[str] = ()
    volumes: Sequence[str] = ()
    # Files and directories of the controller, by their absolute path in the container.
    copies: Mapping[str, Path] = field(default_factory=dict)
    ports: Sequence[int] = ()
    # Nodes that must serve before its first start.
    after: Sequence[str] = ()


@dataclass(frozen=True)
class Wants:
    requirements: Sequence[str] = ()
    capabilities: Sequence[str] = ()
    blueprints: Mapping[str, Blueprint] = field(default_factory=dict)
    data_paths: Sequence[str] = ()

    def data_paths_of(self, own: Blueprint | None) -> list[str]:
        """The system's, and the volumes of a node's own image."""
        return [*self.data_paths, *(own.volumes if own else ())]
