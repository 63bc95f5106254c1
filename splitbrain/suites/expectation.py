"""Whether a run showed the anomaly that somebody expects."""

from collections.abc import Sequence

from splitbrain.checkers.anomaly_names import family


def is_expected(expect: str, anomaly_types: Sequence[str]) -> bool:
    """`invalid` takes any. A name with no suffix also takes its -process and -realtime forms."""
    found = {*anomaly_types, *map(family, anomaly_types)}
    return expect in found or (expect == "invalid" and bool(found))
