"""Reads the names of the anomalies that a user allows."""

from collections.abc import Iterable, Sequence

from splitbrain.checkers.anomaly_names import ANOMALIES, CLASSES, family
from splitbrain.errors import unknown_name
from splitbrain.options import names
from splitbrain.workloads.catalog import built_in_anomalies


def allowed(listed: str | Sequence[str] | None, own: Iterable[str] = ()) -> tuple[str, ...]:
    """`own` are the anomalies of a user's workload. A misspelt name would waive nothing."""
    if not (given := names(listed)):
        return ()
    known = dict.fromkeys((*ANOMALIES, *CLASSES, *built_in_anomalies(), *own))
    for name in given:
        if name not in known and family(name) not in known:
            raise unknown_name("anomaly to allow", name, known)
    return tuple(dict.fromkeys(given))
