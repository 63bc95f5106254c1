"""Judges a history under each reading that it allows, and answers only what all of them say."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from splitbrain.checkers.intake import misnamed
from splitbrain.checkers.intake.booleans import restored
from splitbrain.checkers.intake.pairing import Unpairable, paired
from splitbrain.checkers.intake.screen import Screen, Untidy
from splitbrain.checkers.intake.spelling import respelled
from splitbrain.checkers.intake.vocabulary import Reading
from splitbrain.checkers.premise import no_collections
from splitbrain.checkers.verdict import Verdict, merge
from splitbrain.history.history import History, Watched, may_hold_booleans
from splitbrain.history.op import Op
from splitbrain.history.ordering import NoOrder, possible_orders

Verdicts = Mapping[str, Verdict]
Check = Callable[[History], Verdicts]

_WORDS = {True: "valid", False: "invalid", "unknown": "unknown"}


def judged(
    history: History, check: Check, reading: Reading, *, needs_processes: bool = False
) -> Verdicts:
    """A tidy history goes straight to `check`. Any other is first taken into memory and mended."""
    with no_collections():
        screen = Screen(reading, may_hold_booleans=may_hold_booleans(history))
        watched, first = Watched(history, screen.look), None
        try:
            if not history.doubts:
                verdicts = check(watched)
                # A checker may stop early, and what lies further on must not go unreported.
                watched.watch_the_rest()
                first = verdicts
        except Untidy:
            pass
        # The screen leaves the spelling of steps to the checkers, which give up on a strange one.
        if first is not None and merge(first.values()).valid != "unknown":
            return first
        written = list(history)

        def check_once(ops: list[Op]) -> Verdicts:
            return first if first is not None and ops == written else check(History(ops))

        verdicts = _mended(written, check_once, reading, history.doubts, needs_processes)
        return {name: restored(verdict) for name, verdict in verdicts.items()}


def _mended(
    written: list[Op],
    check: Callable[[list[Op]], Verdicts],
    reading: Reading,
    doubts: list[str],
    needs_processes: bool,
) -> Verdicts:
    ops = respelled(written, reading)
    clients = [op for op in ops if op.from_client]
    cause = misnamed.misnamed_field(clients, reading)
    cause = cause or (misnamed.missing_process(clients) if needs_processes else None)
    if cause or doubts:
        return _given_up(check([]), *filter(None, [cause, *doubts]))
    try:
        orders = possible_orders(ops)
        found = {name: _in_one_order(order, check, reading) for name, order in orders.items()}
    except (NoOrder, Unpairable) as reason:
        return _given_up(check([]), str(reason))
    said = {name: merge(verdicts.values()).valid for name, verdicts in found.items()}
    verdicts = next(iter(found.values()))
    if len(set(said.values())) > 1:
        listed = " and ".join(f"{_WORDS[valid]} in {name}" for name, valid in said.items())
        return _given_up(
            verdicts,
            f"the history is {listed}: write its lines in the order in which they happened,"
            " and leave out a time or index that does not follow it",
            *merge(each for one in found.values() for each in one.values()).doubts,
        )
    if "unknown" in said.values() and (cause := misnamed.missing_function(clients)):
        return _given_up(verdicts, cause)
    return verdicts


def _in_one_order(
    ops: list[Op], check: Callable[[list[Op]], Verdicts], reading: Reading
) -> Verdicts:
    pairs = paired(ops, reading)
    verdicts = check(pairs.ops)
    if not pairs.contradicted:
        return verdicts
    # Either line may be the true one, so only what is wrong on both readings is an anomaly.
    if merge(verdicts.values()).valid is False:
        verdicts = check(pairs.distrusted())
    return {
        name: replace(verdict, doubts=(pairs.doubt(), *verdict.doubts))
        for name, verdict in verdicts.items()
    }


def _given_up(verdicts: Verdicts, *doubts: str) -> Verdicts:
    return {name: Verdict(doubts=doubts, stats=each.stats) for name, each in verdicts.items()}
