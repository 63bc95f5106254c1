"""What an adapter's `image`, `dockerfile` and `compose` say about each node."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from splitbrain.cluster.real.blueprint import Blueprint, Build
from splitbrain.errors import UsageError
from splitbrain.harness.registry import overrides
from splitbrain.systems.base import System
from splitbrain.systems.foreign import ForeignSystem


def has_own_image(system: System) -> bool:
    return isinstance(system, ForeignSystem) and any(
        (system.image, system.dockerfile, system.compose)
    )


def needs_its_image(system: System) -> bool:
    return (
        isinstance(system, ForeignSystem)
        and has_own_image(system)
        and not overrides(system, "commands")
    )


def named_nodes(system: System) -> list[str]:
    """The nodes, if the adapter's images name them."""
    if not isinstance(system, ForeignSystem):
        return []
    if system.compose:
        from splitbrain.harness.compose import ComposeFile

        return ComposeFile(_beside(system, system.compose)).default_services()
    given = [each for each in (system.image, system.dockerfile) if each]
    by_name = [each for each in given if isinstance(each, Mapping)]
    return [name for each in by_name for name in each] if by_name == given else []


def of(
    system: System, nodes: Sequence[str], warn: Callable[[str], None] = lambda text: None
) -> dict[str, Blueprint]:
    if not isinstance(system, ForeignSystem) or not has_own_image(system):
        return {}
    if system.packages or system.requirements:
        raise UsageError("`packages` and `requirements` cannot be added to an image of your own")
    if not system.compose:
        return {node: Blueprint(image=_image_of(system, node)) for node in nodes}
    if system.image or system.dockerfile:
        raise UsageError("with `compose`, the Compose file names the images")
    from splitbrain.harness.compose import ComposeFile

    return ComposeFile(_beside(system, system.compose)).blueprints(nodes, warn)


def _image_of(system: ForeignSystem, node: str) -> str | Build:
    """What is given by a node's name goes before what is given for all."""
    image, dockerfile = system.image, system.dockerfile
    if isinstance(image, Mapping) and node in image:
        return image[node]
    if isinstance(dockerfile, Mapping):
        dockerfile = dockerfile.get(node)
    elif dockerfile and isinstance(image, str):
        raise UsageError("give an adapter `image` or `dockerfile`, not both")
    if dockerfile:
        file = _beside(system, dockerfile)
        return Build(file) if file.is_dir() else Build(file.parent, file.name)
    if not isinstance(image, str):
        raise UsageError(f"the adapter names no image for the node {node}")
    return image


def _beside(system: System, path: str | Path) -> Path:
    """Relative to the adapter's own file, or else to the working directory."""
    own = getattr(sys.modules.get(type(system).__module__), "__file__", None) or "."
    for place in (Path(own).parent / path, Path(path)):
        if place.exists():
            return place.resolve()
    raise UsageError(f"{path}: no such file, beside the adapter or in the working directory")
