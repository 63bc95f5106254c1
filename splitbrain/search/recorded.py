"""Runs the recording of a real run again in this process, and says whether it went the same way."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from splitbrain.checkers.verdict import merge, unknown
from splitbrain.cluster.recording.playback import Playback
from splitbrain.errors import UsageError
from splitbrain.harness.experiment import Experiment, code_digest
from splitbrain.harness.recorded import play, store_trace
from splitbrain.harness.result import Run
from splitbrain.harness.runner import check_stored
from splitbrain.search.replay import NOT_DETERMINISTIC
from splitbrain.store import files
from splitbrain.store.recordings import RECORDING, has_recording
from splitbrain.store.runs import new_run, read_spec
from splitbrain.store.spec import Spec


@dataclass(frozen=True)
class RecordedComparison:
    code_changed: bool
    playback: Playback

    @property
    def identical(self) -> bool:
        return not self.playback.departures and not self.playback.gaps

    def summary(self) -> dict[str, object]:
        first = next(iter(self.playback.departures), None)
        step = first and {
            "node": first.node,
            "life": first.life,
            "input": first.number,
            "what": first.what,
        }
        return {
            "identical": self.identical,
            "first_difference": first and first.number,
            "first_different_step": step,
            "code_changed": self.code_changed,
            "inputs": self.playback.inputs,
            "gaps": self.playback.gaps,
        }

    def sentences(self) -> list[str]:
        playback = self.playback
        lines = ["The code has changed since the stored run."] if self.code_changed else []
        if not playback.departures:
            extent = ", so far as it was recorded" * bool(playback.gaps)
            lines.append(
                f"Every node and client did the same as in the real run{extent}:"
                f" {playback.inputs:,} inputs in {playback.lives} lives."
            )
        else:
            first = playback.departures[0]
            when = max(0.0, first.time / 1e9 - playback.origin)
            lines += [
                f"The first difference is on {first.node}, life {first.life}, at {when:.3f} s:",
                f"  input {first.number} {first.what}.",
                "The verdict above is that of the recorded history.",
            ]
            if not self.code_changed and not first.damaged:
                lines.append(NOT_DETERMINISTIC)
        return lines + [f"{gap}." for gap in playback.gaps]


def replay_recorded(
    directory: Path, spec: Spec, into: str | Path | None
) -> tuple[Run, RecordedComparison]:
    """The new run is a copy of the old one, judged again, with the messages for its report."""
    if not has_recording(directory):
        why = "a simulated run needs none" if spec.abilities.deterministic else _ONLY_NODES
        raise UsageError(f"{directory} holds no recording: {why}. Replay it without --recorded")
    # Resolved first, since the replay moves `latest`.
    directory, experiment = directory.resolve(), Experiment.of(spec)
    recorded_code = files.read_json(directory / files.TEST).get("code")
    playback = play(experiment, directory)
    same_class = read_spec(directory).system.rpartition(":")[2] == spec.system.rpartition(":")[2]
    comparison = RecordedComparison(recorded_code != code_digest(spec) or not same_class, playback)
    result = replace(check_stored(experiment, directory), dir=None)
    if not comparison.identical:
        doubt = unknown("the replay did not repeat the whole recording")
        checkers = {**result.checkers, "replay": doubt}
        result = replace(result, checkers=checkers, verdict=merge(checkers.values()))
    if into is not None:
        copy = new_run(into, spec, str(recorded_code))
        _copy_evidence(directory, copy)
        store_trace(playback, copy)
        result = replace(result, dir=copy)
        result.store_verdicts()
    return result, comparison


_ONLY_NODES = "only Node programs are recorded, and a suite keeps the recordings of failures alone"


def _copy_evidence(old: Path, new: Path) -> None:
    """A store may be a stranger's, so no link in it is followed."""
    with files.writing(new):
        for name in (files.HISTORY, files.NOTES, f"{files.LOGS}/*", f"{RECORDING}/*"):
            for path in old.glob(name):
                if path.is_file() and path.resolve().is_relative_to(old):
                    (new / path.relative_to(old)).parent.mkdir(exist_ok=True)
                    shutil.copyfile(path, new / path.relative_to(old))
