"""Transfers between accounts, and reads of them all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from splitbrain.options import Option
from splitbrain.workloads.base import Request, Workload

if TYPE_CHECKING:
    from splitbrain.checkers.verdict import Verdict
    from splitbrain.history.history import History


class Bank(Workload):
    """Accounts are numbered from 0. A transfer that would overdraw one must fail."""

    name = "bank"
    options = {
        "accounts": Option(5, "How many accounts there are.", vary=(3, 5, 8), minimum=2),
        "opening-balance": Option(20, "What each account starts with.", minimum=1),
    }

    def next(self) -> Request:
        if self.random.random() < 0.4:
            return "read", None
        payer, payee = self.random.sample(range(self.settings["accounts"]), 2)
        return "transfer", {"from": payer, "to": payee, "amount": self.random.randint(1, 5)}

    def only_reads(self, request: Request) -> bool:
        return request[0] == "read"

    def final(self) -> Sequence[Request]:
        return [("read", None)]

    def check(self, history: History, models: Sequence[str]) -> Mapping[str, Verdict]:
        from splitbrain.checkers.bank import check_bank, check_final_balances
        from splitbrain.checkers.transactions.models import require_one_of

        require_one_of(models, ("snapshot-isolation", "repeatable-read"), self.name)
        accounts, opening = self.settings["accounts"], self.settings["opening-balance"]
        return {
            "consistency": check_bank(history, accounts * opening, accounts),
            "durability": check_final_balances(history, opening),
        }
