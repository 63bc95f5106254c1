"""Checks transactions over registers, where a write hides the value before it."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from splitbrain.checkers.premise import checker
from splitbrain.checkers.transactions import models as known
from splitbrain.checkers.transactions.arrays import Numbers, run_starts
from splitbrain.checkers.transactions.exact.facts import Facts
from splitbrain.checkers.transactions.findings import Findings
from splitbrain.checkers.transactions.graph import RW, WR, WW, Graph
from splitbrain.checkers.transactions.judge import Judge
from splitbrain.checkers.transactions.register_evidence import RegisterEvidence
from splitbrain.checkers.transactions.register_scan import INITIAL, UNWRITTEN, RegisterScan
from splitbrain.checkers.transactions.table import FAIL, OK, ints
from splitbrain.checkers.transactions.terms import USUAL, Terms
from splitbrain.checkers.transactions.versions import ASSUMPTIONS, Register, order_versions
from splitbrain.checkers.verdict import EXAMPLES, Verdict
from splitbrain.history.history import History

# A model, and the orders of versions that it guarantees. Strongest first.
_IMPLIED = (
    ("strong-snapshot-isolation", ASSUMPTIONS),
    ("strong-session-snapshot-isolation", ("wfr-keys", "sequential-keys")),
    ("snapshot-isolation", ("wfr-keys",)),
    ("repeatable-read", ("wfr-keys",)),
)


@checker
def check_rw_register(
    history: History,
    models: Sequence[str] = known.DEFAULT,
    terms: Terms = USUAL,
    assumptions: Sequence[str] = (),
    initial: Any = None,
) -> Verdict:
    known.forbidden_by(models)
    registers = _Registers(RegisterScan(history, initial))
    judge = Judge(registers.table, registers.findings, registers.evidence, models, terms)
    registers.infer(judge, assumptions, None)
    if not judge.convicted and not judge.search(registers.facts):
        # Elle's inference, under the orders that the model guarantees, gives Elle's names too.
        for model, implied in [each for each in _IMPLIED if known.implies(models, each[0])][:1]:
            registers.infer(judge, implied, model)
    return judge.verdict()


class _Registers:
    def __init__(self, scan: RegisterScan) -> None:
        self.scan, self.table, self.findings = scan, scan.table, Findings()
        self.evidence = RegisterEvidence(scan.table, scan.keys, scan.initial_of)
        # Who wrote each step's value. Two more rows give -1 for the versions that nobody wrote.
        self.writer = np.append(scan.txn, (-1, -1))[scan.version]
        outcome = np.append(ints(scan.table.outcome), FAIL)
        seen = outcome == OK
        seen[self.writer[scan.reads]] = True
        self.committed = seen & (outcome != FAIL)
        is_last = scan.last_own == np.arange(len(scan.txn))
        self.installs = np.flatnonzero(is_last & self.committed[scan.txn])
        self._find_internal()
        self._find_bad_reads(outcome, is_last)
        self._find_lost_updates()

    def _find_internal(self) -> None:
        scan = self.scan
        changed = ~scan.is_write & ~scan.opens & (scan.value_id != np.roll(scan.value_id, 1))
        changes, missing = np.flatnonzero(changed), scan.reads[scan.own[scan.reads] >= 0]
        for name, steps, expected in (
            ("internal", changes, changes - 1),
            (known.MISSED_OWN_WRITE, missing, scan.own[missing]),
        ):
            self.findings.blame(name, scan.txn[steps], scan.key[steps])
            for step, other in zip(steps.tolist(), expected.tolist(), strict=True):
                self.findings.add(name, self.evidence.internal, *self._at(step), scan.value(other))

    def _find_bad_reads(self, outcome: Any, is_last: Any) -> None:
        scan, reads = self.scan, self.scan.reads
        version, own = scan.version[reads], self.writer[reads] == scan.txn[reads]
        others, failed = (version >= 0) & ~own, outcome[self.writer[reads]] == FAIL
        for name, bad in (
            ("garbage-read", version == UNWRITTEN),
            ("future-read", own & (version > reads)),
            ("G1a", others & failed),
            ("G1b", others & ~failed & ~is_last[np.maximum(version, 0)]),
        ):
            self.findings.blame(name, scan.txn[reads[bad]], scan.key[reads[bad]])
            for step in reads[bad].tolist():
                tell, writer = self.evidence.bad_read, int(self.writer[step])
                self.findings.add(name, tell, name, *self._at(step), writer)

    def _find_lost_updates(self) -> None:
        scan = self.scan
        reads = np.flatnonzero(scan.opens & ~scan.is_write & (scan.last_own >= 0))
        reads = reads[np.argsort(scan.value_id[reads], kind="stable")]
        first = run_starts(scan.value_id[reads])
        alone = first & np.roll(first, -1)
        self.findings.blame("lost-update", scan.txn[reads[~alone]], scan.key[reads[~alone]])
        for at in np.flatnonzero(first & ~alone).tolist():
            one, key, value = self._at(reads[at])
            other = int(scan.txn[reads[at + 1]])
            self.findings.add("lost-update", self.evidence.lost_update, key, value, one, other)

    def _at(self, step: int) -> tuple[int, Any, Any]:
        scan = self.scan
        return int(scan.txn[step]), scan.keys[scan.key[step]], scan.value(step)

    def _reads_without(self, excused: Collection[str]) -> Numbers:
        scan, reads = self.scan, self.scan.reads
        return reads[~self.findings.blamed(excused, scan.txn[reads], scan.key[reads])]

    def facts(self, excused: Collection[str]) -> Facts:
        scan, reads = self.scan, self._reads_without(excused)
        writes = self.installs[np.argsort(scan.key[self.installs], kind="stable")]
        number = np.full(len(scan.txn) + 2, UNWRITTEN)
        number[writes], number[INITIAL] = np.arange(len(writes)), -1
        reads = reads[np.argsort(scan.turn[reads], kind="stable")]
        reads = reads[number[scan.version[reads]] != UNWRITTEN]
        return Facts.of(
            self.table,
            self.committed[:-1],
            (scan.txn[writes], scan.key[writes], np.zeros(len(writes), dtype=np.bool_)),
            (scan.txn[reads], scan.key[reads], number[scan.version[reads]]),
            lists=False,
        )

    def infer(self, judge: Judge, assumptions: Sequence[str], model: str | None) -> None:
        """Look for cycles among the edges that need no search. `model` implies the assumptions."""
        scan, graph, reads = self.scan, Graph(self.table), self._reads_without(judge.excused)
        writers = np.where(self.committed[self.writer[reads]], self.writer[reads], -1)
        graph.add(writers, scan.txn[reads], WR, scan.key[reads])
        early, late = reads[scan.version[reads] == INITIAL], self.installs
        graph.add_misses(scan.txn[early], scan.key[early], scan.txn[late], scan.key[late])
        cyclic = 0
        for number, register in enumerate(self._by_key(reads) if assumptions else ()):
            if cycle := order_versions(register, self.table, assumptions):
                cyclic += 1
                if cyclic <= EXAMPLES:
                    judge.add(self.evidence.cyclic_versions(register.key, cycle), model)
            self.evidence.orders[number] = register.order
            for old, new in register.order:
                graph.add_one(register.installed[old], register.installed[new], WW, number)
                for reader in register.readers.get(old, ()):
                    graph.add_one(reader, register.installed[new], RW, number)
        if cyclic:
            self.findings.counts["cyclic-versions"] = cyclic
        judge.add_cycles(graph, self.committed[:-1], model)

    def _by_key(self, reads: Numbers) -> list[Register]:
        scan = self.scan
        registers = [Register(key, scan.initial_of(key)) for key in scan.keys]

        def rows(steps: Numbers) -> Any:
            columns = scan.key[steps].tolist(), scan.txn[steps].tolist(), scan.values(steps)
            return zip(*columns, strict=True)

        for key, txn, value in rows(self.installs):
            registers[key].installed[value] = txn
        for key, txn, value in rows(reads):
            registers[key].readers.setdefault(value, []).append(txn)
        for key, txn, value in rows(reads[scan.opens[reads]]):
            registers[key].first_reads[txn] = value
        return registers
