"""Joins a system to recordings: its clients on a real cluster, and its code in a playback."""

import contextlib
import copy
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from splitbrain.cluster.base import Stopped
from splitbrain.cluster.node import Node
from splitbrain.cluster.outer_loop import outer_loop_set_aside
from splitbrain.cluster.recording.playback import Playback, Player
from splitbrain.errors import UsageError
from splitbrain.harness.experiment import Experiment
from splitbrain.store import files
from splitbrain.store.recordings import has_recording, read_recording
from splitbrain.systems.base import Client, NodeSystem

if TYPE_CHECKING:
    from splitbrain.cluster.real.live import ClientNode


class RecordedClient(Client):
    """Stands in for a client that runs on its endpoint's own loop, where each call is an input."""

    def __init__(self, endpoint: "ClientNode", make: Callable[[Node], Client]) -> None:
        self._endpoint, self._number = endpoint, endpoint.new_client(make)

    async def setup(self) -> None:
        await self._endpoint.call(self._number, "setup")

    async def invoke(self, f: str, value: Any) -> Any:
        return await self._endpoint.call(self._number, "invoke", f, value)

    async def close(self) -> None:
        await self._endpoint.call(self._number, "close")


def play(experiment: Experiment, directory: Path) -> Playback:
    spec, system = experiment.spec, experiment.system
    if not isinstance(system, NodeSystem):
        raise UsageError(f"only Node programs are recorded, and {spec.system} is none")

    def program_of(name: str) -> Callable[..., Any]:
        if name not in spec.nodes:
            return system.client
        # Each real life had an instance of its own.
        with contextlib.suppress(Exception):
            return copy.deepcopy(system).main
        return system.main

    player = Player(spec.nodes, spec.options, spec.entropy, program_of)
    try:
        with outer_loop_set_aside():
            return player.play(read_recording(directory))
    except Stopped as stop:
        raise UsageError(f"the replay did not finish: {stop}") from None


def store_trace(playback: Playback, directory: Path) -> None:
    """Messages are drawn only if every node did as it had."""
    if not playback.departures and (trace := playback.traffic.trace(playback.origin)):
        files.write(directory / files.TRACE, msgspec.json.encode(trace))


def trace_recording(experiment: Experiment, directory: Path) -> None:
    """For the report of a real run, which must not be lost if the replay fails."""
    if has_recording(directory):
        with contextlib.suppress(UsageError):
            store_trace(play(experiment, directory), directory)
