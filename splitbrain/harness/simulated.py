"""One run of an adapter on the simulated operating system, in the process that is forked for it."""

import builtins
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec

from splitbrain.checkers.health import GAP
from splitbrain.cluster import probes
from splitbrain.cluster.base import Observer, Stopped
from splitbrain.cluster.real.host import Host
from splitbrain.cluster.simos import image, watchdog
from splitbrain.cluster.simos.bridge import AdapterProcess
from splitbrain.cluster.simos.cluster import Installation, SimOsCluster
from splitbrain.cluster.simos.code_cache import SURVEY
from splitbrain.cluster.simos.cpu import CPU
from splitbrain.cluster.simos.kernel import Kernel
from splitbrain.errors import UsageError
from splitbrain.harness import registry
from splitbrain.harness.adapting import ThreadedClient, copy_files, files_of, follow_primaries
from splitbrain.harness.conduct import conduct
from splitbrain.harness.experiment import Experiment
from splitbrain.harness.recorder import Recorder
from splitbrain.harness.sandbox import Evidence, Moment, Order
from splitbrain.harness.simulable import plain_words
from splitbrain.harness.status import SILENT
from splitbrain.harness.worker import Clients
from splitbrain.options import Options
from splitbrain.systems import foreign
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import BlockingClient, ForeignSystem, Hosts

_FILES_NAMED = 5


class _Adapted(Installation):
    def __init__(
        self,
        system: ForeignSystem,
        hosts: Hosts,
        options: Options,
        observer: Observer,
        process: AdapterProcess,
    ) -> None:
        self.log_files, self.data_paths = system.log_files, _inside(system.data_paths)
        self._system, self._hosts, self._options = system, hosts, options
        self._observer, self._process, self._files = observer, process, files_of(system)

    def install(self, host: Host) -> None:
        if own := [path for path in self.data_paths if path != "data"]:
            host.run("mkdir", "-p", *own)
        copy_files(self._files, host)
        self._system.configure(host, self._hosts, self._options)

    def commands(self, host: Host) -> list[list[str]]:
        return list(map(plain_words, self._system.commands(host, self._hosts, self._options)))

    def is_serving(self, host: Host) -> bool:
        return self._system.is_serving(host)

    async def follow(self) -> None:
        new_thread = self._process.new_thread
        await follow_primaries(self._system, self._hosts, self._options, self._observer, new_thread)

    def new_client(self, number: int) -> Client:
        home = list(self._hosts.values())[number % len(self._hosts)]
        make = partial(self._system.client, home, self._hosts, self._options)
        return _SimulatedClient(make, self._process)


class _SimulatedClient(Client):
    """Even making a client may call the system, so it happens on first use, inside the process."""

    def __init__(
        self, make: Callable[[], Client | BlockingClient], process: AdapterProcess
    ) -> None:
        self._make, self._process = make, process
        self._client: Client | None = None

    async def setup(self) -> None:
        await self._call("setup")

    async def invoke(self, f: str, value: Any) -> Any:
        return await self._call("invoke", f, value)

    async def close(self) -> None:
        if self._client is not None:
            await self._call("close")

    async def _call(self, method: str, *args: Any) -> Any:
        if self._client is None:
            made = await self._process.make(self._make)
            blocks = isinstance(made, BlockingClient)
            self._client = ThreadedClient(made, self._process.new_thread()) if blocks else made
        work = partial(getattr(self._client, method), *args)
        if isinstance(self._client, ThreadedClient):
            return await work()
        return await self._process.on_loop(work)


def _inside(data_paths: Sequence[str]) -> list[str]:
    if isinstance(data_paths, str | os.PathLike):
        raise UsageError(f"`data_paths` is a list, such as [{str(data_paths)!r}]")
    paths = [os.path.normpath(path) for path in data_paths]
    for path in paths:
        if os.path.isabs(path) or path.split("/")[0] == "..":
            raise UsageError(
                f"the data path {path} lies outside the node's directory, which the simulator needs"
            )
    return paths


def preload() -> None:
    """What every run would otherwise import again."""
    from splitbrain.workloads import catalog

    package = importlib.import_module("splitbrain")
    for name in ("BlockingClient", "Client", "Failed", "ForeignSystem", "Option", "Promise"):
        getattr(package, name)
    for name in ("list-append", "register", "set"):
        catalog.built_in(name)
    registry.installed_systems()


def perform(order: Order, root: str) -> Evidence:
    spec = order.spec
    image.enter(spec.entropy)
    # For the `is_serving` that adapters inherit.
    vars(foreign)["socket"] = sys.modules["socket"]
    kernel = Kernel(spec.nodes, root, spec.entropy, spec.physics)
    for machine in kernel.machines.values():
        os.mkdir(data := os.path.join(machine.directory, "data"))
        machine.storage.created(data)
    watchdog.watch(kernel)
    first_runs = probes.FirstRuns(lambda: (kernel.scheduler.now, _node_running()))
    setattr(builtins, probes.NAME, first_runs)
    if order.surveyed is not None:
        SURVEY.root, SURVEY.installed = root, order.surveyed
    process = AdapterProcess(kernel, order.path, order.environ, order.directory)
    try:
        experiment: Experiment = kernel.complete(process.main.call(lambda: Experiment.of(spec)))
    except Stopped as stall:
        raise UsageError(f"{spec.system} cannot be imported: {stall}") from None
    assert isinstance(experiment.system, ForeignSystem)
    recorder = Recorder(experiment.workload.recorded_notes)
    cluster = SimOsCluster(kernel, process, recorder)
    adapted = _Adapted(experiment.system, cluster.hosts, spec.options, recorder, process)
    cluster.installation, cluster.trace = adapted, []
    moments: list[Moment] = []
    if order.listens:
        cluster.listener = lambda node, moment, name: moments.append(
            (kernel.scheduler.now, node, moment, name)
        )
    clients = Clients(adapted.new_client, lambda number: spec.nodes[number % len(spec.nodes)])
    conduct(experiment, cluster, clients, recorder, SILENT)
    if untested := cluster.files_of_c_code():
        recorder.nemesis(GAP, _untested(untested))
    return Evidence(
        history=kernel.scrub(b"".join(recorder.lines).decode()),
        notes=b"\n".join(recorder.notes).decode(),
        logs=cluster.logs(),
        trace=msgspec.Raw(msgspec.json.encode(cluster.trace)),
        moments=moments,
        statements=SURVEY.statements,
        first_runs={p: (time - recorder.origin, node) for p, (time, node) in first_runs.items()},
    )


def _node_running() -> str:
    return "" if CPU.thread is None else CPU.thread.process.machine.name


def _untested(files: Sequence[str]) -> str:
    more = f" and {len(files) - _FILES_NAMED} more" * (len(files) > _FILES_NAMED)
    return (
        f"the durability of {', '.join(files[:_FILES_NAMED])}{more} was not tested: C code opened"
        " it, so every write counted as synced"
    )
