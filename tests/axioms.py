"""Judges a few transactions by trying every order, each seeing as little as the level allows."""

from math import inf
from types import SimpleNamespace

SEES_CONFLICTS = ("update-atomic", "parallel-snapshot-isolation", "snapshot-isolation")
SEES_CAUSES = ("causal-cerone", "parallel-snapshot-isolation")
SEES_PREFIX = ("prefix", "snapshot-isolation")


def meets(ops, level):
    txns, running = [], {}
    for line, op in enumerate(ops):
        if op["type"] == "invoke":
            steps = [step for step in op["value"] if step[0] != "r"]
            txn = SimpleNamespace(process=op["process"], began=line, ended=inf, steps=steps)
            txn.keys, txn.values = {key for _, key, _ in steps}, {(k, v) for _, k, v in steps}
            txns.append(running.setdefault(op["process"], txn))
        elif op["type"] == "ok":
            txn = running.pop(op["process"])
            txn.ended, txn.steps = line, op["value"]
        elif op["type"] == "fail":
            txns.remove(running.pop(op["process"]))
        else:
            del running[op["process"]]

    def follows(txn, other):
        related = level.order == 2 or (level.order == 1 and txn.process == other.process)
        return related and other.ended < txn.began

    def extend(order, views, left):
        if all(txn.ended == inf for txn in left):
            return True
        for txn in left:
            rest = [other for other in left if other is not txn]
            if not any(follows(txn, other) for other in rest):
                forced = {at for at, other in enumerate(order) if follows(txn, other)}
                view = _view(txn, order, views, forced, level.base)
                if view is not None and extend([*order, txn], [*views, view], rest):
                    return True
        return False

    return extend([], [], txns)


def _view(txn, order, views, seen, base):
    """The least that a transaction sees if it comes next, or None if a read then goes wrong."""

    def shown_by(steps):
        values = {(k, each) for f, k, v in steps if f == "r" for each in _elements(v)}
        return {at for at, other in enumerate(order) if other.values & values}

    forced, seen = seen, seen | shown_by(txn.steps)
    if base in SEES_CONFLICTS:
        seen |= {at for at, other in enumerate(order) if other.keys & txn.keys}
    if base in SEES_CAUSES:
        seen = seen.union(*(views[at] for at in seen))
    if base in SEES_PREFIX:
        seen = set(range(max(seen, default=-1) + 1))
    if base == "serializable":
        seen = set(range(len(order)))
    for turn, (f, key, value) in enumerate(txn.steps):
        if f != "r":
            continue
        if base == "monotonic-atomic-view":
            seen = forced | shown_by(txn.steps[: turn + 1])
        writers = [at for at, other in enumerate(order) if key in other.keys]
        visible = [at for at in writers if at in seen]
        own = [v for did, k, v in txn.steps[:turn] if did != "r" and k == key]
        past = [v for at in visible for did, k, v in order[at].steps if did != "r" and k == key]
        if not isinstance(value, list):
            if value != [None, *past, *own][-1]:
                return None
        elif value != past + own or visible != (writers if own else writers[: len(visible)]):
            return None
    return seen


def _elements(value):
    return value if isinstance(value, list) else [value]
