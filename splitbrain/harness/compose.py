"""Reads a Compose file's services as nodes. What it cannot honour, it names."""

import graphlib
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from splitbrain.cluster.real.blueprint import Blueprint, Build
from splitbrain.errors import UsageError, look_up
from splitbrain.harness.compose_text import read_document, read_variables

_HONOURED = {
    *("image", "build", "entrypoint", "command", "environment", "env_file", "user", "working_dir"),
    *(
        "hostname",
        "container_name",
        "volumes",
        "networks",
        "links",
        "depends_on",
        "expose",
        "ports",
    ),
    # These change nothing in a run.
    *("profiles", "labels", "init", "tty", "stdin_open", "pull_policy"),
}
_WARNINGS = {
    "ports": "nothing is published, and clients dial the container's own port",
    "restart": "only a fault's end restarts a node, and one that ends by itself has crashed",
    "healthcheck": "a node is up when its port answers, or when `is_serving` says so",
    "logging": "output goes to the run's logs",
    "stop_signal": "nodes are killed",
    "stop_grace_period": "nodes are killed",
    **dict.fromkeys(
        ("deploy", "mem_limit", "cpus", "ulimits", "shm_size", "tmpfs", "read_only", "cap_drop"),
        "the container has Docker's default",
    ),
}
_REACH_THE_HOST = {
    *("privileged", "network_mode", "pid", "ipc", "uts", "userns_mode", "cgroup"),
    *("devices", "volumes_from", "cap_add", "security_opt"),
}


class ComposeFile:
    def __init__(self, path: Path) -> None:
        self._path, self._document = path, read_document(path)
        self._services: dict[str, Any] = self._document.get("services") or {}
        tables = isinstance(self._services, dict) and self._services.values()
        if not tables or not all(isinstance(each, dict) for each in tables):
            raise UsageError(f"{path} has no `services`, each with its settings")
        if "include" in self._document:
            raise UsageError(f"{path}: the key `include` cannot be honoured")

    def default_services(self) -> list[str]:
        return [name for name, service in self._services.items() if not service.get("profiles")]

    def blueprints(self, nodes: Sequence[str], warn: Callable[[str], None]) -> dict[str, Blueprint]:
        found: dict[str, Blueprint] = {}
        # Which service has each named volume, and which have each key that is passed over.
        self._holders: dict[str, str] = {}
        self._passed_over: dict[tuple[str, str], list[str]] = {}
        for name in nodes:
            service = look_up(f"service of {self._path}", name, self._services)
            try:
                found[name] = self._blueprint(name, service, nodes)
            except UsageError as error:
                raise UsageError(f"{self._path}, service {name}: {error}") from None
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise UsageError(f"{self._path}, service {name} is malformed: {error!r}") from None
        try:
            graphlib.TopologicalSorter({name: each.after for name, each in found.items()}).prepare()
        except graphlib.CycleError as error:
            raise UsageError(
                f"{self._path}: {' and '.join(error.args[1][1:])} wait for each other"
            ) from None
        for (key, why), names in self._passed_over.items():
            warn(f"{self._path.name}: `{key}` of {', '.join(names)} is not honoured: {why}")
        return found

    def _blueprint(self, name: str, service: dict[str, Any], nodes: Sequence[str]) -> Blueprint:
        for key, value in service.items():
            if value in (None, "false", "False", []) or key.startswith("x-"):
                continue
            if key in _REACH_THE_HOST:
                raise UsageError(f"`{key}` is refused, since a fault could then reach this machine")
            if key in _WARNINGS:
                self._pass_over(name, key, _WARNINGS[key])
            elif key not in _HONOURED:
                raise UsageError(f"the key `{key}` cannot be honoured")
        mounts = [self._mount(name, each) for each in service.get("volumes") or ()]
        after = [
            each.partition(":")[0]
            for key in ("depends_on", "links")
            for each in service.get(key) or ()
        ]
        if absent := [each for each in after if each not in nodes]:
            raise UsageError(f"it depends on {absent[0]}, which is not among the nodes")
        if "completed_successfully" in repr(service.get("depends_on")):
            raise UsageError(
                "`depends_on` cannot wait for a service to end, since a node must stay up"
            )
        return Blueprint(
            image=self._build(service["build"]) if "build" in service else service["image"],
            entrypoint=_words(service.get("entrypoint")),
            command=_words(service.get("command")),
            environment=self._environment(service),
            user=service.get("user"),
            directory=service.get("working_dir"),
            hostname=service.get("hostname"),
            aliases=list(self._aliases(name, service)),
            volumes=[target for target, source in mounts if source is None],
            copies={target: source for target, source in mounts if source is not None},
            ports=list(_ports(service)),
            after=after,
        )

    def _pass_over(self, name: str, key: str, why: str) -> None:
        self._passed_over.setdefault((key, why), []).append(name)

    def _build(self, build: str | dict[str, Any]) -> Build:
        build = {"context": build} if isinstance(build, str) else build
        for key in build.keys() - {"context", "dockerfile", "args", "target"}:
            raise UsageError(f"the key `build.{key}` cannot be honoured")
        context = self._existing(build.get("context", "."))
        args = read_variables(build.get("args"), self._path)
        return Build(context, build.get("dockerfile", "Dockerfile"), args, build.get("target"))

    def _environment(self, service: dict[str, Any]) -> dict[str, str]:
        listed, environment = service.get("env_file") or [], dict[str, str]()
        for entry in [listed] if isinstance(listed, str) else listed:
            entry = {"path": entry} if isinstance(entry, str) else entry
            if entry.get("required") != "false" or (self._path.parent / entry["path"]).exists():
                environment |= read_variables(self._existing(entry["path"]), self._path)
        return environment | read_variables(service.get("environment"), self._path)

    def _aliases(self, name: str, service: dict[str, Any]) -> Iterator[str]:
        yield from filter(None, map(service.get, ("hostname", "container_name")))
        for link in (link for each in self._services.values() for link in each.get("links") or ()):
            yield from link.split(":")[1:] * (link.partition(":")[0] == name)
        networks = service.get("networks") or {}
        if len(self._document.get("networks") or ()) > 1:
            self._pass_over(name, "networks", "all nodes share one internal network")
        for settings in filter(None, networks.values() if isinstance(networks, dict) else ()):
            for key in settings.keys() - {"aliases"}:
                raise UsageError(f"the key `networks.{key}` cannot be honoured")
            yield from settings["aliases"]

    def _mount(self, name: str, entry: str | dict[str, Any]) -> tuple[str, Path | None]:
        """Its path in the container, and what to copy there. With nothing, it is a data path."""
        if isinstance(entry, str):
            source, target, mode = (
                ["", entry, ""] if ":" not in entry else [*entry.split(":"), ""][:3]
            )
            is_bind, read_only = source.startswith(("/", ".", "~")), "ro" in mode.split(",")
        else:
            source, target = entry.get("source", ""), entry["target"]
            is_bind, read_only = entry.get("type") == "bind", entry.get("read_only") == "true"
        if is_bind and not read_only:
            raise UsageError(
                f"the writable bind mount of {source} is refused, since disk faults would reach it:"
                " add :ro, or use a named volume"
            )
        if is_bind:
            return target, self._existing(source)
        declared = (self._document.get("volumes") or {}).get(source) or {}
        if declared.get("external", "false") != "false" or declared.get("driver_opts"):
            raise UsageError(f"the volume {source} is refused, since it lives outside the run")
        if source and self._holders.setdefault(source, name) != name:
            raise UsageError(f"it cannot share the volume {source} with {self._holders[source]}")
        return target, None

    def _existing(self, path: str) -> Path:
        place = self._path.parent / Path(path).expanduser()
        if not place.is_file() and not place.is_dir():
            raise UsageError(f"{path} is no file or directory")
        return place.resolve()


def _words(command: str | list[str] | None) -> list[str] | None:
    return shlex.split(command) if isinstance(command, str) else command


def _ports(service: dict[str, Any]) -> Iterator[int]:
    for entry in (*(service.get("ports") or ()), *(service.get("expose") or ())):
        if isinstance(entry, dict):
            entry = f"{entry['target']}/{entry.get('protocol', 'tcp')}"
        if found := re.fullmatch(r"(?:.*:)?(\d+)(?:-\d+)?(?:/tcp)?", entry):
            yield int(found[1])
