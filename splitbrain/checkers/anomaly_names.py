"""What each anomaly means to an application. A checker may give its own in `details["meaning"]`."""

import re
from collections.abc import Collection
from dataclasses import replace

from splitbrain.checkers.verdict import Anomaly, Verdict

ANOMALIES = {
    "G0": "Two transactions' writes were interleaved, so the data mixes both and matches neither.",
    "G1a": "The application saw data from a transaction that it was told had failed.",
    "G1b": "The application saw a transaction half done.",
    "G1c": "Transactions saw each other's writes, so each depends on one that came later.",
    "G-single-item": "A transaction saw some effects of another and missed others (read skew), so"
    " a rule that spans several values can be seen broken.",
    "G-nonadjacent-item": "Readers disagree about the order of independent writes (a long fork).",
    "G2-item": "Transactions each acted on data that another was changing (write skew), so"
    " together they can break a rule that each of them checked.",
    "internal": "A transaction's view of a key changed under it, or ignored its own writes.",
    "lost-update": "Two read-modify-writes started from the same value, so one undid the other.",
    "dirty-update": "A failed transaction's write was built upon, and so became permanent.",
    "duplicate-elements": "One write took effect twice, as a double charge would.",
    "incompatible-order": "Reads disagree on a key's past: it forked, or was rolled back.",
    "future-read": "A transaction saw its own write before it had made it.",
    "cyclic-versions": "A key's values cannot be put in any order that fits what was seen.",
    "garbage-read": "The system returned a value that nobody wrote.",
    "lost-write": "The system confirmed a write and later did not have it.",
    "partial-write": "A transaction of unknown outcome survived only in part.",
    "no-progress": "The system stayed unavailable after every fault had been healed.",
    "broken-assertion": "Something that the system asserts about its own state was false, whether"
    " or not a client came to see it.",
    "node-crash": "The program on a node failed by itself.",
    "nonlinearizable": "No single order of the operations respects both real time and the data"
    " type, so clients saw something that one copy of the data could not have shown.",
    "nonsequential": "No single order of the operations respects each process's own order.",
    "wrong-total": "Money appeared or vanished, so a transfer was seen or applied in part.",
    "negative-value": "An account was overdrawn although every transfer checks the balance.",
    "unexpected-key": "A read returned an account that the bank does not have.",
    "nil-balance": "A read returned an account with no balance.",
    "wrong-count": "The counter showed a value that no set of the increments explains.",
    "stale-read": "A read missed a write that had already been confirmed.",
    "long-fork": "Readers disagree about the order of independent writes.",
    "fractured-read": "A transaction saw one write of another and missed a second, so it saw that"
    " transaction half done.",
    "causality-violation": "A transaction saw an effect and missed its cause, as in reading a"
    " reply without the message that it answers.",
    "inconsistent-offsets": "One offset of a log held two records, so consumers disagree on it.",
    "precommitted-read": "A transaction polled a record of its own that was not yet committed.",
    "poll-skip": "A consumer passed over records between two polls, and never processed them.",
    "int-poll-skip": "A consumer passed over records within one call.",
    "nonmonotonic-poll": "A consumer went back between two polls, and so may process a record"
    " twice or out of order.",
    "int-nonmonotonic-poll": "One call returned a log's records twice or out of order.",
    "nonmonotonic-send": "A producer's records stand in the log in another order than it sent.",
    "int-nonmonotonic-send": "One transaction's records stand in another order than it sent.",
}
# The class of Elle's that each pattern of transactions falls under.
CLASSES = {
    "fractured-read": "G-single-item",
    "causality-violation": "G-single-item",
    "stale-read": "G-single-item",
    "write-skew": "G2-item",
    "long-fork": "G-nonadjacent-item",
}
MAY_HIDE = "a waived anomaly may hide others that involve the same operations"
_ORDERS = {
    "-realtime": "An order exists only if some transaction took effect before one that had"
    " already finished, so a client can miss what another has been told is done.",
    "-process": "An order exists only if one client's own transactions ran out of turn, so a"
    " client can miss its own earlier work.",
}


def meaning(anomaly: Anomaly) -> str:
    if "meaning" in anomaly.details:
        return str(anomaly.details["meaning"])
    for suffix, text in _ORDERS.items():
        if anomaly.type.endswith(suffix):
            return text
    return ANOMALIES.get(anomaly.type, "")


def family(anomaly: str) -> str:
    return re.sub(r"-(process|realtime)$", "", anomaly)


def waives(allow: Collection[str], *names: str) -> bool:
    """A name with no suffix also takes its -process and -realtime forms."""
    return any(name in allow or family(name) in allow for name in names)


def is_waived(anomaly: Anomaly, allow: Collection[str]) -> bool:
    return waives(allow, anomaly.type, *anomaly.details.get("also_called", ()))


def waive(verdict: Verdict, allow: Collection[str]) -> Verdict:
    """For a checker that was not told what is allowed, and so may have stopped at it."""
    if not (waived := tuple(each for each in verdict.anomalies if is_waived(each, allow))):
        return verdict
    kept = tuple(each for each in verdict.anomalies if not is_waived(each, allow))
    partial = verdict.partial if kept else tuple(dict.fromkeys((*verdict.partial, MAY_HIDE)))
    return replace(verdict, anomalies=kept, waived=verdict.waived + waived, partial=partial)
