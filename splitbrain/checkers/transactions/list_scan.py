"""One pass over a list-append history. It keeps a key's longest list, and each read's length."""

from array import array
from typing import Any

from splitbrain.checkers.premise import BrokenPremise, hashable
from splitbrain.checkers.transactions.findings import Findings
from splitbrain.checkers.transactions.models import MISSED_OWN_WRITE
from splitbrain.checkers.transactions.table import OK, Transactions
from splitbrain.checkers.verdict import Anomaly, show
from splitbrain.history.history import History

_EMPTY: list[Any] = []


class Key:
    __slots__ = ("appends", "longest", "name", "number", "reader", "touched_by")

    def __init__(self, name: Any, number: int) -> None:
        self.name, self.number = name, number
        self.longest = _EMPTY
        self.reader = -1
        # The row of each element's append.
        self.appends: dict[Any, int] = {}
        self.touched_by = -1


class ListScan:
    def __init__(self, history: History) -> None:
        self.table = Transactions(history)
        self.findings = Findings()
        self.keys: dict[Any, Key] = {}
        # Rows of (transaction, key), and of (transaction, key, length). A read that is no prefix
        # of its key's longest list is a stray, kept whole and given the length -1.
        self.appends, self.reads = array("i"), array("i")
        self.strays: list[tuple[int, Key, list[Any]]] = []
        # Rows of (append, the same transaction's next append to that key).
        self.successions = array("i")
        # The reads that came first in their transaction, of a key to which it then appended.
        self.reads_before_append = array("i")
        self._scan()

    def _scan(self) -> None:
        keys, appends, reads = self.keys, list[int](), list[int]()
        append_count = read_count = 0
        for number, (outcome, steps) in enumerate(self.table.scan()):
            first_append, first_read, repeats = append_count, read_count, False
            try:
                for f, name, value in steps:
                    try:
                        key = keys[name]
                    except (KeyError, TypeError):
                        key = self._key(name)
                    if key.touched_by == number:
                        repeats = True
                    key.touched_by = number
                    if f == "append":
                        if type(value) is not int:
                            value = hashable(value)
                        if value in key.appends:
                            raise BrokenPremise(
                                f"{show(value)} is appended twice to key {show(name)}"
                            )
                        key.appends[value] = append_count
                        appends += number, key.number
                        append_count += 1
                    elif f != "r":
                        raise ValueError
                    elif outcome == OK:
                        longest = key.longest
                        if type(value) is not list:
                            if value is not None:
                                raise TypeError
                            length = 0
                        elif (length := len(value)) > len(longest):
                            if value[: len(longest)] == longest:
                                key.longest, key.reader = value, number
                            else:
                                length = self._stray(number, key, value)
                        elif value != longest and value != longest[:length]:
                            length = self._stray(number, key, value)
                        reads += number, key.number, length
                        read_count += 1
            except (ValueError, TypeError):
                raise BrokenPremise(
                    f"{show(steps)} is not a list of [append key element] and [r key list]"
                ) from None
            if repeats:
                self._relate_steps(number, outcome, steps, first_append, first_read)
        self.appends.fromlist(appends)
        self.reads.fromlist(reads)

    def _key(self, name: Any) -> Key:
        name = hashable(name)
        return self.keys.setdefault(name, Key(name, len(self.keys)))

    def _stray(self, number: int, key: Key, read: list[Any]) -> int:
        self.strays.append((number, key, read))
        return -1

    def _relate_steps(
        self, number: int, outcome: int, steps: list[Any], append: int, read: int
    ) -> None:
        """Check a transaction that uses a key more than once against itself."""
        # For each key: its last append, its reads, the elements since the last of them, its first
        # read, and all its elements.
        known: dict[Any, list[Any]] = {}
        for f, name, value in steps:
            if type(name) is not int:
                name = hashable(name)
            own = known.get(name)
            if f == "append":
                if own is None:
                    known[name] = [append, [], [value], -1, [value]]
                else:
                    if own[0] >= 0:
                        self.successions.extend((own[0], append))
                    elif own[3] >= 0:
                        self.reads_before_append.append(own[3])
                    for earlier in own[1]:
                        if value in earlier:
                            self._find("future-read", self._future_read, number, name, value)
                            break
                    own[0] = append
                    own[2].append(value)
                    own[4].append(value)
                append += 1
            elif outcome == OK:
                value = value or _EMPTY
                if own is None:
                    known[name] = [-1, [value], [], read, []]
                else:
                    _, reads, since, _, mine = own
                    earlier = reads[-1] if reads else None
                    missed = mine and value[-len(mine) :] != mine
                    if missed if earlier is None else value != earlier + since:
                        self._find("internal", self._internal, number, name, value, earlier, since)
                    if missed:
                        told = number, name, value, None, mine.copy()
                        self._find(MISSED_OWN_WRITE, self._internal, *told)
                    reads.append(value)
                    own[2] = []
                read += 1

    def _find(self, anomaly: str, describe: Any, number: int, key: Any, *more: Any) -> None:
        self.findings.add(anomaly, describe, number, key, *more)
        self.findings.blame(anomaly, number, self.keys[key].number)

    def _future_read(self, number: int, key: Any, element: Any) -> Anomaly:
        name = self.table.name(number)
        summary = f"{name} read {show(element)} in key {show(key)} before it appended it."
        return self.table.anomaly("future-read", summary, [number], key, element)

    def _internal(
        self, number: int, key: Any, read: list[Any], earlier: list[Any] | None, since: list[Any]
    ) -> Anomaly:
        expected = f"end in {show(since)}" if earlier is None else f"be {show(earlier + since)}"
        summary = (
            f"{self.table.name(number)} read key {show(key)} as {show(read)},"
            f" but by its own earlier steps the list had to {expected}."
        )
        return self.table.anomaly("internal", summary, [number], key, *since)
