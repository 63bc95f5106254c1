"""Joins and groupings on arrays of numbers."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]


def spans(starts: Any, ends: Any) -> tuple[Numbers, Numbers]:
    """Every number of every range from a start up to its end, after the number of its range."""
    counts = np.maximum(ends - starts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts + counts - np.cumsum(counts))[owners]


def bounds(ordered: Any, wanted: Any) -> tuple[Numbers, Numbers]:
    """Where the run of each wanted number starts and ends in a sorted array."""
    return np.searchsorted(ordered, wanted), np.searchsorted(ordered, wanted, "right")


def run_starts(ordered: Any) -> NDArray[np.bool_]:
    """Which elements differ from the one before."""
    starts = np.ones(len(ordered), dtype=np.bool_)
    starts[1:] = ordered[1:] != ordered[:-1]
    return starts


def paired(major: Any, minor: Any) -> Numbers:
    """One number for each pair, which sorts as the pair does. A minor part may be -1."""
    return (np.asarray(major, dtype=np.int64) << 32) + minor  # type: ignore[no-any-return]


def ranks(values: Any) -> Numbers:
    """The place of each value in a stable sort."""
    places = np.empty(len(values), dtype=np.int64)
    places[np.argsort(values, kind="stable")] = np.arange(len(values))
    return places


def lists_by(size: int, owners: Any, values: Any) -> list[list[Any]]:
    """The values of each owner, for loops that NumPy cannot run."""
    flat = values[np.argsort(owners, kind="stable")].tolist()
    cuts = [0, *np.cumsum(np.bincount(owners, minlength=size)).tolist()]
    return [flat[start:end] for start, end in pairwise(cuts)]


class Index:
    """Finds where a number stands in an array that need not be sorted."""

    def __init__(self, values: Any) -> None:
        self._order = np.argsort(values, kind="stable")
        self._sorted = values[self._order]

    def first(self, wanted: Any) -> Numbers:
        """The first place of each, or -1."""
        if not len(self._order):
            return np.full(len(wanted), -1)
        at = np.minimum(np.searchsorted(self._sorted, wanted), len(self._order) - 1)
        return np.where(self._sorted[at] == wanted, self._order[at], -1)

    def count(self, wanted: Any) -> Numbers:
        starts, ends = bounds(self._sorted, wanted)
        return ends - starts

    def every(self, wanted: Any) -> tuple[Numbers, Numbers]:
        """Pairs of a place in `wanted` and a place of that number."""
        owners, at = spans(*bounds(self._sorted, wanted))
        return owners, self._order[at]
