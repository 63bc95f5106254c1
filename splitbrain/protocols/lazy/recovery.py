"""A replica that has lost its state reads it from the others (4.2)."""

import asyncio
import contextlib
import sys
from typing import Any

from splitbrain import Node
from splitbrain.protocols.lazy.messages import Fence, FetchState, Promises, Snapshot
from splitbrain.protocols.lazy.store import Store


async def rebuild(node: Node, store: Store) -> None:
    """It must hear from all: any one of them may hold the last uid that it gave out."""
    # After the fence no old message of this replica counts, and no record is discarded.
    await _ask_everyone(node, Fence(store.me, node.incarnation))
    states: list[Snapshot] = await _ask_everyone(node, FetchState())
    if states:
        store.adopt(states[0])
        others = [record for state in states for record in state.log]
        store.promises = _strongest([state.promises for state in states])
        # Only the checkpoint is written, so a crash leaves the journal either empty or whole.
        store.absorb(sorted(others, key=lambda record: record.number), journalled=False)
    store.stable = store.rep_ts[store.me]
    store.checkpoint()
    node.note("state-rebuilt")


def _strongest(promises: list[Promises]) -> Promises:
    view = max(each.view for each in promises)
    tail = max((each.tail for each in promises), key=lambda each: (each.view, each.end))
    # It may have answered phase 1 of any round of that view, so only a later view thaws it.
    return Promises(view, tail, (view, sys.maxsize))


async def _ask_everyone(node: Node, request: object) -> list[Any]:
    async def ask(peer: str) -> Any:
        while True:
            with contextlib.suppress(TimeoutError):
                return await node.request(peer, request, 2 * node.options["timeout"])

    return await asyncio.gather(*map(ask, node.peers))
