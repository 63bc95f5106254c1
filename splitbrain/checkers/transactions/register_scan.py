"""One pass over an rw-register history, which lays its steps out as columns."""

from array import array
from collections.abc import Callable, Mapping
from itertools import chain, count, islice
from typing import Any

import numpy as np

from splitbrain.checkers.premise import BrokenPremise, hashable
from splitbrain.checkers.transactions.arrays import Index, Numbers, paired, run_starts
from splitbrain.checkers.transactions.table import OK, Transactions, ints
from splitbrain.checkers.verdict import show
from splitbrain.history.history import History

# The version of a key's initial value, and of a value that nobody wrote.
INITIAL, UNWRITTEN = -1, -2
_TRANSACTIONS_AT_ONCE = 2048
_WRITES = {"r": False, "w": True}


def initial_values(initial: Any) -> Callable[[Any], Any]:
    """A map gives each key its own. JSON's keys are text, so "1" also names the key 1."""
    if not isinstance(initial, Mapping):
        value = hashable(initial)
        return lambda key: value
    values = {hashable(key): hashable(value) for key, value in initial.items()}
    return lambda key: values.get(key, values.get(show(key)))


class RegisterScan:
    """Steps are sorted by transaction, key and turn. A version is the step that wrote it."""

    def __init__(self, history: History, initial: Any) -> None:
        self.table, self.initial_of = Transactions(history), initial_values(initial)
        # A key, or a value, is known by the first step that had it.
        self._keys: dict[Any, int] = {}
        self._firsts: dict[Any, int] = {}
        self._values: list[Any] = []
        self._columns = array("i"), array("b"), array("i"), array("i")
        scanned = self.table.scan()
        while batch := [steps for _, steps in islice(scanned, _TRANSACTIONS_AT_ONCE)]:
            self._take(batch)
        self.keys = list(self._keys)

        lengths, writes, keys, values = self._columns
        txn, is_write = np.repeat(np.arange(len(self.table)), lengths), np.array(writes, np.bool_)
        key = np.searchsorted(np.fromiter(self._keys.values(), np.int64), ints(keys))
        turn = np.flatnonzero(is_write | (ints(self.table.outcome) == OK)[txn])
        self.turn = turn = turn[np.argsort(paired(txn[turn], key[turn]), kind="stable")]
        self.txn, self.key, self.is_write = txn[turn], key[turn], is_write[turn]
        # Equal for equal values of a key, written or not.
        self.value_id = paired(self.key, ints(values)[turn])
        self.version = self._number_versions()
        self._relate_steps()

    def value(self, step: int) -> Any:
        return self._values[self.turn[step]]

    def values(self, steps: Numbers) -> list[Any]:
        return list(map(self._values.__getitem__, self.turn[steps].tolist()))

    def _take(self, batch: list[list[Any]]) -> None:
        try:
            try:
                self._extend(list(chain.from_iterable(batch)))
            except TypeError:
                self._extend(hashable(list(chain.from_iterable(batch))))
        except (ValueError, TypeError, KeyError):
            steps = next((each for each in batch if not all(map(_is_step, each))), batch[0])
            raise BrokenPremise(
                f"{show(steps)} is not a list of [w key value] and [r key value]"
            ) from None
        self._columns[0].extend(map(len, batch))

    def _extend(self, steps: list[Any]) -> None:
        if not steps:
            return
        functions, keys, values = zip(*steps, strict=True)
        first = len(self._values)
        columns = (
            list(map(_WRITES.__getitem__, functions)),
            list(map(self._keys.setdefault, keys, count(first))),
            list(map(self._firsts.setdefault, values, count(first))),
        )
        self._values += values
        for column, more in zip(self._columns[1:], columns, strict=True):
            column.fromlist(more)  # type: ignore[arg-type]

    def _number_versions(self) -> Numbers:
        writes = np.flatnonzero(self.is_write)
        found = Index(self.value_id[writes]).first(self.value_id)
        version = np.append(writes, UNWRITTEN)[found]
        initial = [self._firsts.get(self.initial_of(key), -1) for key in self.keys]
        version[self.value_id == paired(self.key, np.array(initial, int)[self.key])] = INITIAL
        for step in writes[version[writes] != writes][:1]:
            again = "the initial value of" if version[step] == INITIAL else "written twice to"
            key = self.keys[self.key[step]]
            raise BrokenPremise(f"{show(self.value(step))} is {again} key {show(key)}")
        return version

    def _relate_steps(self) -> None:
        steps = np.arange(len(self.txn))
        # Whether a step is its transaction's first on its key.
        self.opens = run_starts(paired(self.txn, self.key))
        run = np.cumsum(self.opens) - 1
        latest = np.maximum.accumulate(np.where(self.is_write, steps, -1))
        # The transaction's own latest write to the key, so far and in the end, or -1.
        self.own = np.where(latest >= steps[self.opens][run], latest, -1)
        self.last_own = self.own[np.roll(self.opens, -1)][run]
        # The reads, but for those that read back their own latest write.
        self.reads = np.flatnonzero(~self.is_write & ((self.own < 0) | (self.version != self.own)))


def _is_step(step: Any) -> bool:
    return isinstance(step, list | tuple) and len(step) == 3 and step[0] in ("r", "w")
