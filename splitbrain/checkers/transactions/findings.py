"""The anomalies that a scan finds by looking at one read, or one key, at a time."""

from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from splitbrain.checkers.transactions.arrays import paired
from splitbrain.checkers.transactions.table import Mask
from splitbrain.checkers.verdict import EXAMPLES, Anomaly


class Findings:
    """Counts every anomaly, and spells out only the first few of each name."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: list[tuple[str, Callable[[], Anomaly]]] = []
        self._blamed: dict[str, list[Any]] = {}

    def add(self, name: str, describe: Callable[..., Anomaly], *args: object) -> None:
        self.counts[name] += 1
        if self.counts[name] <= EXAMPLES:
            self.examples.append((name, lambda: describe(*args)))

    def blame(self, name: str, readers: Any, keys: Any) -> None:
        """These transactions' reads of these keys are what showed the anomaly."""
        self._blamed.setdefault(name, []).append(np.atleast_1d(paired(readers, keys)))

    def blamed(self, names: Collection[str], readers: Any, keys: Any) -> Mask:
        parts = [part for name in names for part in self._blamed.get(name, ())]
        if not sum(map(len, parts)):
            return np.zeros(len(readers), dtype=np.bool_)
        return np.isin(paired(readers, keys), np.concatenate(parts))
