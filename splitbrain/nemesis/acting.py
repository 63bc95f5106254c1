"""Calls the nemeses that run commands or call an API, and sees to it that each is healed."""

import asyncio
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any

from splitbrain.cluster.base import Cluster
from splitbrain.nemesis.base import Nemesis
from splitbrain.nemesis.fault import Fault
from splitbrain.options import Options

_PATIENCE, _RETRY_PAUSE = 60.0, 0.25


class Actor:
    def __init__(self, cluster: Cluster, options: Options, warn: Callable[[str], None]) -> None:
        self._cluster, self._options, self._warn = cluster, options, warn

    async def act(self, nemesis: Nemesis, fault: Fault) -> bool | None:
        """Whether it acted, or None if that is not known."""
        try:
            return await self._call(nemesis.act, fault) is not False
        except Exception as error:
            # Under other faults an admin call may well fail, so this alone ends nothing.
            self._warn(f"a {fault.nemesis} fault does not count, since it raised:\n{_shown(error)}")
            return None

    async def heal(self, nemesis: Nemesis, fault: Fault) -> str | None:
        """Return why it could not, if so."""
        now = asyncio.get_running_loop().time
        deadline = now() + _PATIENCE
        while True:
            try:
                await self._call(nemesis.heal, fault)
                return None
            except Exception as error:
                if now() > deadline or isinstance(error, NameError | ImportError):
                    return f"a {fault.nemesis} fault could not be healed:\n{_shown(error)}"
            await asyncio.sleep(_RETRY_PAUSE)

    async def _call(self, method: Callable[..., Any], fault: Fault) -> Any:
        work = partial(method, fault)
        async with asyncio.timeout(_PATIENCE):
            return await self._cluster.with_hosts(lambda hosts: work(hosts, self._options))


def _shown(error: Exception) -> str:
    shown = traceback.TracebackException.from_exception(error)
    ours = [at for at, frame in enumerate(shown.stack) if frame.filename == __file__]
    del shown.stack[: ours[-1] + 1]
    return "".join(shown.format(chain=False)).rstrip()
