"""What is done with an adapter on every cluster: its files, its blocking clients, its primaries."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Protocol

from splitbrain.cluster.base import Observer
from splitbrain.cluster.real.host import Host
from splitbrain.errors import UsageError
from splitbrain.harness.blame import frames_of
from splitbrain.options import Options
from splitbrain.systems.base import Client
from splitbrain.systems.foreign import BlockingClient, ForeignSystem, Hosts

# By its path on the host, a file's content and mode.
Files = dict[str, tuple[bytes, int]]

_PRIMARY_POLL = 0.5
_NOT_COPIED = {"__pycache__", ".git", ".venv"}


class Thread(Protocol):
    def call(self, work: Callable[[], Any]) -> asyncio.Future[Any]: ...

    def finish(self) -> None: ...


class ThreadedClient(Client):
    def __init__(self, blocking: BlockingClient, thread: Thread) -> None:
        self._blocking, self._thread = blocking, thread

    async def setup(self) -> None:
        await self._thread.call(self._blocking.setup)

    async def invoke(self, f: str, value: Any) -> Any:
        return await self._thread.call(partial(self._blocking.invoke, f, value))

    async def close(self) -> None:
        self._thread.call(self._blocking.close).cancel()
        self._thread.finish()


def files_of(system: ForeignSystem) -> Files:
    files = {}
    try:
        for name, source in system.files.items():
            top = Path(source)
            inside = (path for path in sorted(top.rglob("*")) if path.is_file())
            for path in inside if top.is_dir() else [top]:
                if _NOT_COPIED.isdisjoint(parts := path.relative_to(top).parts):
                    mode = path.stat().st_mode & 0o777
                    files[str(PurePosixPath(name, *parts))] = path.read_bytes(), mode
    except OSError as error:
        raise UsageError(f"{error.filename} cannot be read: {error.strerror}") from None
    return files


def copy_files(files: Files, host: Host) -> None:
    for name, (content, mode) in files.items():
        host.write(name, content, mode)


async def follow_primaries(
    system: ForeignSystem,
    hosts: Hosts,
    options: Options,
    observer: Observer,
    new_thread: Callable[[], Thread],
) -> None:
    def ask() -> list[str]:
        names = list((primaries := system.primaries(hosts, options)) or ())
        if not set(names) <= hosts.keys():
            raise ValueError(f"it must return a list of nodes' names, not {primaries!r}")
        return names

    thread = new_thread()
    known: list[str] = []
    shown: set[type] = set()
    try:
        while system.has_primaries:
            try:
                now = await thread.call(ask)
            except Exception as error:
                if type(error) not in shown:
                    shown.add(type(error))
                    observer.warn(f"primaries() raised an exception:\n{frames_of(error)}")
            else:
                for node in (name for name in known if now and name not in now):
                    observer.noted(node, "role", {"role": "backup"})
                for node in (name for name in now if name not in known):
                    observer.noted(node, "role", {"role": "primary"})
                known = now or known
            await asyncio.sleep(_PRIMARY_POLL)
    finally:
        thread.finish()
