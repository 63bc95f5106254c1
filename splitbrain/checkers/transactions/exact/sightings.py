"""Which writers of a key a read's transaction had seen. Each must precede the write that it read.

These are the rules of Biswas and Enea (2019), with the savings of Møldrup and Pavlogiannis (2025):
of the writers that already precede one another, only the last is named.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from splitbrain.checkers.linearizable.budget import Budget
from splitbrain.checkers.transactions.arrays import Index, Numbers, paired, run_starts, spans
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.exact.polygraph import Edges
from splitbrain.checkers.transactions.graph import PROCESS, REALTIME, WR
from splitbrain.checkers.transactions.levels import MONOTONIC, REAL_TIME, SESSIONS, Level
from splitbrain.checkers.transactions.precedence import NEVER

_PAIRS_AT_ONCE = 500_000
_BITS_AT_ONCE = 1024


class Sightings(NamedTuple):
    """Reads, a write to each one's key that its transaction saw, and by which edge on which key."""

    reads: Numbers
    writes: Numbers
    kind: int
    keys: Numbers


def direct_sightings(facts: Facts, level: Level) -> Iterator[Sightings]:
    yield from _through_reads(facts, growing=level.base == MONOTONIC)
    if level.order >= SESSIONS:
        yield _through_process(facts)
    if level.order == REAL_TIME:
        yield _through_time(facts)


def _through_reads(facts: Facts, *, growing: bool) -> Iterator[Sightings]:
    by_reader, by_pair = Index(facts.reader), Index(paired(facts.reader, facts.read_key))
    reads = np.arange(len(facts.reader))
    lengths = facts.source - facts.key_span[0] + 1 if facts.lists else np.ones_like(reads)
    batches = np.cumsum(np.maximum(lengths, 0)) // _PAIRS_AT_ONCE
    for batch in np.split(reads, np.flatnonzero(run_starts(batches))[1:]):
        seeing, seen = facts.showing(batch)
        first = np.unique(paired(facts.reader[seeing], facts.writer[seen]), return_index=True)[1]
        seeing, writers = seeing[first], facts.writer[seen[first]]
        readers = facts.reader[seeing]
        # Going through the smaller of the two keeps a few huge transactions from costing a square.
        short = by_reader.count(readers) <= facts.writes_by_writer.count(writers)
        pairs, others = np.flatnonzero(short), np.flatnonzero(~short)
        at, found = by_reader.every(readers[pairs])
        pairs = pairs[at]
        writes = facts.write_of(writers[pairs], facts.read_key[found])
        at, written = facts.writes_by_writer.every(writers[others])
        match, read = by_pair.every(paired(readers[others[at]], facts.write_key[written]))
        through = seeing[np.concatenate((pairs, others[at[match]]))]
        found, writes = np.concatenate((found, read)), np.concatenate((writes, written[match]))
        kept = (writes >= 0) & ((found >= through) | (not growing))
        yield Sightings(found[kept], writes[kept], WR, facts.read_key[through[kept]])


def _through_process(facts: Facts) -> Sightings:
    """The last write to the key by the reader's own process."""
    writes = np.flatnonzero(((facts.ended < NEVER) & (facts.process >= 0))[facts.writer])
    txns = np.concatenate((facts.reader, facts.writer[writes]))
    groups = paired(np.concatenate((facts.read_key, facts.write_key[writes])), facts.process[txns])
    events = np.lexsort((txns, groups))
    is_write = events >= len(facts.reader)
    latest = np.maximum.accumulate(np.where(is_write, np.arange(len(events)), -1))
    kept = ~is_write & (latest >= 0) & (groups[events[latest]] == groups[events])
    reads, seen = events[kept], writes[events[latest[kept]] - len(facts.reader)]
    return Sightings(reads, seen, PROCESS, np.full(len(reads), -1))


def _through_time(facts: Facts) -> Sightings:
    """The writes that ended before the reader began, but not before another of them began."""
    endings = paired(facts.write_key, facts.ended[facts.writer])
    writes = np.argsort(endings)
    endings = endings[writes]
    latest = np.maximum.accumulate(paired(facts.write_key, facts.invoked[facts.writer])[writes])
    ends = np.searchsorted(endings, paired(facts.read_key, facts.invoked[facts.reader]))
    starts = np.where(ends > facts.key_span[0], np.searchsorted(endings, latest[ends - 1]), ends)
    reads, at = spans(starts, ends)
    return Sightings(reads, writes[at], REALTIME, np.full(len(reads), -1))


class Questions(NamedTuple):
    """Each asks for the writes to `key` that reach the vertex `at` and not the vertex `beyond`.

    It is not about the vertex `own`, and it may pass over what is placed before `floor`.
    """

    at: Numbers
    key: Numbers
    own: Numbers
    beyond: Numbers
    floor: Numbers


def latest_reaching(
    graph: Edges,
    places: Numbers,
    vertices: Numbers,
    keys: Numbers,
    asked: Questions,
    budget: Budget,
) -> tuple[Numbers, Numbers]:
    """Pairs of a question and a vertex that answers it. `vertices` are those that write `keys`.

    Ancestors are sets of bits, for one stretch of the order at a time, so memory stays linear.
    """
    place_of = np.append(places, -1)
    by_target = np.argsort(places[graph.target])
    sources, targets = places[graph.source[by_target]], places[graph.target[by_target]]
    by_place = np.argsort(places[vertices])
    written, keys = places[vertices[by_place]], keys[by_place]
    at, own, beyond = place_of[asked.at], place_of[asked.own], place_of[asked.beyond]
    answers: list[int] = []
    for start in range(0, len(places), _BITS_AT_ONCE):
        end = min(start + _BITS_AT_ONCE, len(places))
        inside = slice(*np.searchsorted(written, (start, end)))
        chosen = np.flatnonzero((at >= start) & (asked.floor < end))
        chosen = chosen[np.isin(asked.key[chosen], keys[inside])]
        if not len(chosen):
            continue
        budget.look()
        stop = max(end, int(at[chosen].max()) + 1)
        bits = [1 << bit for bit in range(end - start)]
        # The last entry stays empty, for -1.
        ancestors = bits + [0] * (stop - end + 1)
        near = np.arange(*np.searchsorted(targets, (start, stop)))
        near = near[sources[near] >= start]
        ends = (sources[near] - start).tolist(), (targets[near] - start).tolist()
        for source, target in zip(*ends, strict=True):
            ancestors[target] |= ancestors[source]
        writers: dict[int, int] = {}
        for key, bit in zip(keys[inside].tolist(), (written[inside] - start).tolist(), strict=True):
            writers[key] = writers.get(key, 0) | bits[bit]
        columns = (
            chosen,
            asked.key[chosen],
            at[chosen] - start,
            own[chosen] - start,
            np.maximum(beyond[chosen] - start, -1),
        )
        for number, key, here, mine, past in zip(*(c.tolist() for c in columns), strict=True):
            left = ancestors[here] & writers[key]
            left ^= left & ancestors[past]
            while left:
                last = left.bit_length() - 1
                if last == mine:
                    left ^= bits[last]
                else:
                    answers += (number, last + start)
                    left ^= left & ancestors[last]
    numbers, found = np.array(answers, dtype=np.int64).reshape(-1, 2).T
    return numbers, np.argsort(places)[found]
