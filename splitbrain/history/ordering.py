"""The orders in which a history's operations may have happened."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import Any

from splitbrain.history.op import Op, exact_time

FILE, INDEX, TIME = "the file's order", "the order of index", "the order of time"


class NoOrder(Exception):
    """The file's order is contradicted, and nothing gives another."""


def possible_orders(ops: list[Op]) -> dict[str, list[Op]]:
    """The file's, and those of `index` and `time` if they differ from it, less the unlikely."""
    clients = [op for op in ops if op.from_client]
    times = [time for op in clients if (time := exact_time(op)) is not None]
    timely = all(before <= after for before, after in pairwise(times))
    time_agrees = timely and bool(times) and times[0] < times[-1]
    orders = {FILE: ops}
    if back := next(((a, b) for a, b in pairwise(clients) if b.index < a.index), None):
        if len({op.index for op in clients}) == len(clients):
            orders[INDEX] = sorted(ops, key=lambda op: op.index)
            if not time_agrees:
                del orders[FILE]
        elif timely and not time_agrees and not _index_names_calls(clients):
            raise NoOrder(
                f"index {back[1].index} follows index {back[0].index} and indices repeat, as when"
                " logs are joined, and no time gives the order: merge the logs as they happened"
            )
    if not timely:
        newest_first = all(before >= after for before, after in pairwise(times))
        base = orders.get(INDEX) or (ops[::-1] if newest_first else ops)
        orders[TIME] = by_time(base)
        if INDEX in orders and _is_sorted([exact_time(op) for op in base if op.from_client]):
            del orders[TIME]
    if len(orders) == 1:
        return orders
    # An order in which calls end before they begin is not the one in which they happened.
    unpaired = {name: _unpaired(order) for name, order in orders.items()}
    return {
        name: order for name, order in orders.items() if unpaired[name] == min(unpaired.values())
    }


def by_time(ops: Sequence[Op]) -> list[Op]:
    """Calls that meet at an instant overlap, unless they are of one process."""
    keys: list[list[float]] = []
    last: dict[Any, tuple[list[float], int]] = {}
    for op in ops:
        before, turn = last.get(op.process, (None, -1))
        time = exact_time(op)
        if time is None:
            time = before[0] if before else keys[-1][0] if keys else -inf
        if before and before[0] == time:
            before[1] = turn
        else:
            turn = -1
        keys.append([time, turn + 1 if op.type == "invoke" else inf])
        last[op.process] = keys[-1], turn + 1
    return [ops[at] for at in sorted(range(len(ops)), key=keys.__getitem__)]


def _is_sorted(times: list[float | None]) -> bool:
    known = [time for time in times if time is not None]
    return known == sorted(known)


def _index_names_calls(clients: list[Op]) -> bool:
    """Some number each call, and give its two lines the same index."""
    began = [op.index for op in clients if op.type == "invoke"]
    ended = {op.index for op in clients if op.type != "invoke"}
    return began == sorted(set(began)) and ended <= set(began)


def _unpaired(ops: list[Op]) -> int:
    running, count = set(), 0
    for op in ops:
        if op.type == "invoke":
            running.add(op.process)
        elif op.process in running:
            running.remove(op.process)
        else:
            count += op.from_client
    return count
