"""Which anomaly matters most to an application, and which others may only echo it."""

from collections.abc import Sequence

from splitbrain.checkers.anomaly_names import family
from splitbrain.checkers.verdict import Anomaly

# What clients saw of their data, the gravest first. One bug tends to show as many of these.
_OF_DATA = (
    *("lost-write", "partial-write", "garbage-read", "G1a", "dirty-update", "duplicate-elements"),
    *("wrong-total", "negative-value", "lost-update", "incompatible-order", "G1b", "future-read"),
    *("internal", "fractured-read", "causality-violation", "stale-read", "G0", "G1c"),
    *("G-single-item", "long-fork", "G-nonadjacent-item", "G2-item", "cyclic-versions"),
)
# These tell of the system's insides, so they follow all that a client could see.
_LAST = ("broken-assertion",)


def by_gravity(anomalies: Sequence[Anomaly]) -> list[Anomaly]:
    """Within a family, the plain form comes before its twins, and then the shortest proof."""
    first_seen = {
        name: at for at, name in enumerate(dict.fromkeys(family(a.type) for a in anomalies))
    }

    def place(anomaly: Anomaly) -> tuple[int, ...]:
        name = family(anomaly.type)
        if name in _OF_DATA:
            rank = 1, _OF_DATA.index(name)
        else:
            rank = 0 if name == "node-crash" else 3 if name in _LAST else 2, first_seen[name]
        cases = anomaly.details.get("cases", ())
        length = len(anomaly.steps) + sum(len(case["steps"]) for case in cases)
        return *rank, name != anomaly.type, length

    return sorted(anomalies, key=place)


def findings(anomalies: Sequence[Anomaly]) -> list[dict[str, list[Anomaly]]]:
    """Groups of anomalies by type. The first type of each leads, and the rest fold under it."""
    groups: dict[str, dict[str, list[Anomaly]]] = {}
    for anomaly in by_gravity(anomalies):
        name = family(anomaly.type)
        group = groups.setdefault("" if name in _OF_DATA else name, {})
        group.setdefault(anomaly.type, []).append(anomaly)
    return list(groups.values())
