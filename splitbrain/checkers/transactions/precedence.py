"""Process order and real time as edges, linear in number. Transactions are in order of ending."""

from typing import Any

import numpy as np

from splitbrain.checkers.transactions.arrays import Numbers

# When a transaction ends if it is not known to have committed: it may take effect at any time.
NEVER = 2**31 - 1


def process_order(process: Any, ended: Any) -> tuple[Numbers, Numbers]:
    """Each transaction after the latest of its process that ended."""
    rows = np.flatnonzero(process >= 0)
    rows = rows[np.argsort(process[rows], kind="stable")]
    last_ended = np.maximum.accumulate(np.where(ended[rows] < NEVER, np.arange(len(rows)), -1))
    earlier, later = last_ended[:-1], rows[1:]
    follows = (earlier >= 0) & (process[rows[earlier]] == process[later])
    return rows[earlier[follows]], later[follows]


def moments(invoked: Any, ended: Any) -> tuple[int, Numbers, Numbers]:
    """A chain of moments, one for each run of endings, stands for time.

    Return its length, the moment that follows each transaction and the one before it, or -1.
    """
    starts, done = np.sort(invoked), ended < NEVER
    runs, run_of = np.unique(np.searchsorted(starts, ended[done]), return_inverse=True)
    following = np.full(len(ended), -1)
    following[done] = run_of
    preceding = np.searchsorted(runs, np.searchsorted(starts, invoked), side="right") - 1
    return len(runs), following, np.where(invoked >= 0, preceding, -1)
