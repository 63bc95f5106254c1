"""Transfers between accounts: every read must show the same total."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from splitbrain.checkers.durability import NO_FINAL_READ
from splitbrain.checkers.premise import BrokenPremise, checker, require_functions
from splitbrain.checkers.verdict import Anomaly, Verdict, first_of_each, show, unknown
from splitbrain.history.history import History
from splitbrain.history.op import Op


@checker
def check_bank(
    history: History, total: float | None = None, accounts: int = 0, *, may_overdraw: bool = False
) -> Verdict:
    """Without `total`, it is the first read's sum. With `accounts`, they are numbered from 0."""
    require_functions(history, "bank", ("read", "transfer"))
    reads = [op for op in history if op.from_client and op.type == "ok" and op.f == "read"]
    if not reads:
        return unknown("no read of the accounts succeeded")
    if total is None:
        total = sum(each or 0 for each in _balances(reads[0]).values())
    found = (each for op in reads for each in _faults(op, total, accounts, may_overdraw))
    return Verdict(first_of_each(found), stats={"reads": len(reads), "total": total})


def _balances(read: Op) -> dict[str, Any]:
    value = dict(enumerate(read.value)) if isinstance(read.value, list) else read.value
    if not isinstance(value, dict) or not all(
        isinstance(v, int | float | None) for v in value.values()
    ):
        raise BrokenPremise(f"operation {read.index} reads {show(value)}, not a map of balances")
    return {str(account): balance for account, balance in value.items()}


def _faults(read: Op, total: float, accounts: int, may_overdraw: bool) -> Iterator[Anomaly]:
    def anomaly(kind: str, what: str) -> Anomaly:
        return Anomaly(kind, f"T{read.index} read {what}.", (read,))

    balances = _balances(read)
    for account, balance in balances.items():
        if accounts and not (account.isdecimal() and int(account) < accounts):
            yield anomaly("unexpected-key", f"account {account}, which does not exist")
        if balance is None:
            yield anomaly("nil-balance", f"account {account} with no balance")
        elif balance < 0 and not may_overdraw:
            yield anomaly("negative-value", f"a balance of {balance} in account {account}")
    if (found := sum(each or 0 for each in balances.values())) != total:
        yield anomaly("wrong-total", f"balances that add up to {found}, not {total}")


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
