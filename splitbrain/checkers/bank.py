"""Transfers between accounts: every read must show the same total."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from splitbrain.checkers.amounts import Amount, is_amount, plainly, rounding
from splitbrain.checkers.durability import NO_FINAL_READ
from splitbrain.checkers.premise import (
    NO_READ,
    BrokenPremise,
    checker,
    require_functions,
    require_one_object,
)
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, show, unknown
from splitbrain.history.history import History
from splitbrain.history.numbers import exactly
from splitbrain.history.op import Op


@checker
def check_bank(
    history: History, total: float | None = None, accounts: int = 0, *, may_overdraw: bool = False
) -> Verdict:
    """Without `total`, it is the first read's sum. With `accounts`, they are numbered from 0."""
    require_functions(history, "bank", ("read", "transfer"))
    ops = [op for op in history if op.from_client]
    require_one_object(ops, "bank")
    reads = [op for op in ops if op.type == "ok" and op.f == "read"]
    if not reads:
        return unknown(NO_READ)
    shown = [balances for balances in map(_balances, reads) if balances]
    if not shown and not total:
        return unknown("no read shows any account")
    if not accounts:
        _require_one_bank(shown, ops)
    expected = _sum(shown[0]) if total is None else exactly(total)
    numbers = [balance for each in shown for balance in each.values() if balance]
    # Each transfer rounds balances that are together about as large as one read's.
    slack = rounding(numbers, len(ops) + 1)
    slack = slack and slack / Fraction(len(shown))
    found = (each for op in reads for each in _faults(op, expected, slack, accounts, may_overdraw))
    return Verdict(first_of_each(found), stats={"reads": len(reads), "total": plainly(expected)})


def _require_one_bank(shown: list[dict[str, Any]], ops: list[Op]) -> None:
    """Accounts that no read shows together and no transfer joins may have a total each."""
    groups = {frozenset(balances) for balances in shown}
    if len(groups) < 2:
        return
    moves = (op.value for op in ops if op.f == "transfer" and isinstance(op.value, dict))
    links = groups | {frozenset(str(move.get(side)) for side in ("from", "to")) for move in moves}
    joined = set(shown[0])
    while more := {each for link in links if link & joined for each in link} - joined:
        joined |= more
    if apart := sorted({each for group in groups for each in group} - joined):
        raise BrokenPremise(
            f"nothing joins account {min(joined)} to account {apart[0]}, so there may be two banks:"
            " give each a key and check with --independent"
        )


def _sum(balances: dict[str, Any]) -> Amount:
    return sum(exactly(balance) for balance in balances.values() if balance)


def _balances(read: Op) -> dict[str, Any]:
    value = dict(enumerate(read.value)) if isinstance(read.value, list) else read.value
    if not isinstance(value, dict) or not all(v is None or is_amount(v) for v in value.values()):
        raise BrokenPremise(f"operation {read.index} reads {show(value)}, not a map of balances")
    return {str(account): balance for account, balance in value.items()}


def _faults(
    read: Op, total: Amount, slack: Amount, accounts: int, may_overdraw: bool
) -> Iterator[Anomaly]:
    def anomaly(kind: str, what: str) -> Anomaly:
        return Anomaly(kind, f"T{read.index} read {what}.", (read,))

    balances = _balances(read)
    for account, balance in balances.items():
        if accounts and not (account.isdecimal() and int(account) < accounts):
            yield anomaly("unexpected-key", f"account {account}, which does not exist")
        if balance is None:
            yield anomaly("nil-balance", f"account {account} with no balance")
        elif exactly(balance) + slack < 0 and not may_overdraw:
            yield anomaly("negative-value", f"a balance of {balance} in account {account}")
    if not total - slack <= (found := _sum(balances)) <= total + slack:
        sums = f"{plainly(found)}, not {plainly(total)}"
        yield anomaly("wrong-total", f"balances that add up to {sums}")


@checker
def check_final_balances(history: History, opening: int) -> Verdict:
    """Each final balance must fit the acknowledged transfers and some of the unknown ones."""
    least, most = Counter[str](), Counter[str]()
    final = None
    for invocation, end in history.pairs():
        if end is not None and end.type == "ok" and end.phase == "final":
            final = end
        elif invocation and invocation.f == "transfer" and (end is None or end.type != "fail"):
            sure, transfer = end is not None and end.type == "ok", invocation.value
            for account, sign in ((transfer["from"], -1), (transfer["to"], 1)):
                least[str(account)] += sign * transfer["amount"] * (sure or sign < 0)
                most[str(account)] += sign * transfer["amount"] * (sure or sign > 0)
    if final is None:
        return unknown(NO_FINAL_READ)
    return Verdict(
        first_of_each(
            Anomaly(
                "lost-write",
                f"T{final.index} found {balance} in account {account}, but the transfers leave"
                f" from {opening + least[account]} to {opening + most[account]}.",
                (final,),
            )
            for account, balance in _balances(final).items()
            if not least[account] <= (balance or 0) - opening <= most[account]
        )
    )
