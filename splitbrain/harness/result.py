"""What came of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from splitbrain.checkers.verdict import Validity, Verdict
from splitbrain.history.history import History
from splitbrain.store import files
from splitbrain.store.spec import Spec


@dataclass(frozen=True)
class Result:
    """True only when the run is valid. `dir` is None for a run that was not stored."""

    verdict: Verdict
    checkers: Mapping[str, Verdict] = field(repr=False)
    ops: Mapping[str, int]
    faults: Mapping[str, int]
    dir: Path | None
    history: History = field(repr=False)
    notes: list[dict[str, Any]] = field(repr=False)
    seed: int

    @property
    def valid(self) -> Validity:
        return self.verdict.valid

    @property
    def anomaly_types(self) -> list[str]:
        return self.verdict.anomaly_types

    def __bool__(self) -> bool:
        return bool(self.verdict)

    def summary(self) -> dict[str, Any]:
        """The line that `--json` prints."""
        return {
            "valid": self.valid,
            "seed": self.seed,
            "dir": None if self.dir is None else str(self.dir),
            "anomaly_types": self.anomaly_types,
            "not": list(self.verdict.ruled_out),
            "doubts": list(self.verdict.doubts),
            "partial": list(self.verdict.partial),
            "waived_types": self.verdict.waived_types,
            "ops": dict(self.ops),
            "faults": dict(self.faults),
        }


@dataclass(frozen=True)
class Run(Result):
    """A result with its test. Users are promised only `Result`."""

    spec: Spec = field(repr=False)

    def summary(self) -> dict[str, Any]:
        test = {name: getattr(self.spec, name) for name in ("system", "workload", "on", "bug")}
        stats = self.verdict.stats
        figures = {
            "longest_stall_seconds": stats["longest_stall_seconds"],
            "warnings": self.warnings,
            "closing": stats.get("closing"),
        }
        if not self.spec.abilities.deterministic:
            figures["late_seconds"] = stats.get("late_seconds", {"median": 0.0, "worst": 0.0})
        return super().summary() | test | figures

    @property
    def warnings(self) -> list[str]:
        return [*self.spec.warnings, *self.checkers["health"].stats.get("warnings", ())]

    def store_verdicts(self) -> None:
        assert self.dir is not None
        checkers = {name: verdict.as_record() for name, verdict in self.checkers.items()}
        document = {"format": files.FORMAT, **self.summary(), "checkers": checkers}
        files.write_json(self.dir / files.RESULTS, document)
        self.write_report(self.dir / files.REPORT)

    def write_report(self, path: Path) -> None:
        from splitbrain.report.stored_run import page_of

        assert self.dir is not None
        page = page_of(self.dir, self.spec, self.checkers, self.history, self.notes)
        files.write(path, page.html().encode(errors="replace"))
