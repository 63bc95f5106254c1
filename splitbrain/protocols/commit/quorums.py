"""Weighted votes, and the rule that keeps a commit quorum and an abort quorum apart (7.2.1)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from splitbrain import Options, UsageError


@dataclass(frozen=True)
class Quorums:
    weights: Mapping[str, int]
    commit: int
    abort: int

    def weigh(self, sites: Iterable[str]) -> int:
        return sum(self.weights[site] for site in sites)


def quorums_of(options: Options, nodes: Sequence[str]) -> Quorums:
    """Raise `UsageError` unless the options give quorums that are safe and can always form."""
    words = [word.strip() for word in options["weights"].split(",")]
    if words == [""]:
        words = ["1"] * len(nodes)
    if len(words) != len(nodes) or not all(word.isdecimal() and len(word) < 10 for word in words):
        raise UsageError(
            f"weights takes a whole number for each of the {len(nodes)} nodes,"
            f" with commas between, not {options['weights']!r}"
        )
    weights = dict(zip(nodes, map(int, words), strict=True))
    total, abort = sum(weights.values()), options["abort-quorum"]
    commit = options["commit-quorum"] or (total + 1 - abort if abort else total // 2 + 1)
    abort = abort or total + 1 - commit
    sizes = f"a commit quorum of {commit} and an abort quorum of {abort}"
    if not (0 < commit <= total and 0 < abort <= total):
        raise UsageError(f"{sizes} do not both lie between 1 and the {total} votes there are")
    if commit + abort <= total:
        raise UsageError(f"{sizes} could both form among {total} votes: their sum must be larger")
    if commit + abort > total + 1 and options["protocol"] == "quorum":
        raise UsageError(f"with {sizes}, a tie could block for ever: their sum must be {total + 1}")
    return Quorums(weights, commit, abort)
