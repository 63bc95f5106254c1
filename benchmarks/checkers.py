"""Times the checkers against the published times of Elle, AWDIT and Porcupine.

    checkers.py HISTORY.edn... [--corpus DIR] [--only lists|registers] [--repeat N]

Each EDN file is a list-append history with its JSON Lines twin beside it; the first has 100,000
transactions. The yardstick is the time that json.loads takes for the twin's lines, and the peers'
times were divided by the same yardstick on their machine. Each measurement is divided by a
yardstick taken just before it, and the median is shown. "As registers" turns each append into a
write, and each list read into its last element.
"""

import argparse
import json
import re
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from measure import SPLITBRAIN, Usage, in_process, whole_process

import splitbrain

# Transactions: Elle 0.2.7's yardsticks and least peak memory in megabytes.
ELLE = {100_000: (20.0, 1800), 1_000_000: (17.5, 6700)}
# A model, and the most yardsticks that 100,000 transactions of registers may take.
REGISTERS = {"read-atomic": 3, "causal": 3, "strict-serializable": 10, "snapshot-isolation": 10}
PORCUPINE = {"jepsen": ("cas-register", 0.9), "kv": ("kv", 0.37)}


def yardstick(path: Path) -> float:
    def parse() -> None:
        with path.with_suffix(".jsonl").open() as lines:
            for line in lines:
                json.loads(line)

    return in_process(parse, repeat=2)


def with_stale_reads(source: Path, target: Path) -> None:
    """Drop the newer half of a list from one completed transaction in a hundred."""

    def halve(read: re.Match[str]) -> str:
        elements = read[2].split()
        return f"{read[1]}{' '.join(elements[: len(elements) // 2])}]"

    owed = 0.0
    with source.open() as lines, target.open("w") as out:
        for line in lines:
            owed += 0.01 * (":ok" in line)
            if owed >= 1:
                line, changed = re.subn(r"(:r \d+ \[)([\d ]+)\]", halve, line, count=1)
                owed -= changed
            out.write(line)


def as_registers(source: Path, target: Path) -> None:
    with source.open() as lines, target.open("w") as out:
        for line in lines:
            out.write(re.sub(r"\[(?:\d+ )*(\d+)\]", r"\1", line).replace(":append", ":w"))


def measured(path: Path, arguments: list[object], repeat: int) -> tuple[Usage, list[float]]:
    """The median run of `check`, and the yardsticks of each."""
    runs = [
        (yardstick(path), whole_process([*SPLITBRAIN, "check", *arguments])) for _ in range(repeat)
    ]
    assert all(run.code == 0 for _, run in runs)
    return sorted(run for _, run in runs)[repeat // 2], [run.seconds / unit for unit, run in runs]


def describe(usage: Usage, yardsticks: list[float]) -> str:
    spread = f"{median(yardsticks):.2f} yardsticks ({min(yardsticks):.2f} to {max(yardsticks):.2f})"
    return f"{usage.seconds:.2f} s, {usage.megabytes:.0f} MB, {spread}"


def lists(path: Path, count: int, repeat: int) -> None:
    clean, yardsticks = measured(path, [path], repeat)
    print(f"{count:,} transactions of lists: {describe(clean, yardsticks)}")
    if count in ELLE:
        speed, memory = ELLE[count][0] / median(yardsticks), clean.megabytes / ELLE[count][1]
        print(f"  {speed:.1f} times Elle's speed in {memory:.0%} of its memory")
    with tempfile.TemporaryDirectory() as scratch:
        with_stale_reads(path, Path(scratch, "stale.edn"))
        stale = whole_process([*SPLITBRAIN, "check", Path(scratch, "stale.edn")])
    assert stale.code == 1
    print(f"  with stale reads: {stale.seconds / clean.seconds:.2f} times as long")


def registers(path: Path, count: int, repeat: int, firsts: dict[str, float]) -> None:
    """`firsts` keeps the first history's seconds, to show how the cost grows."""
    print(f"{count:,} transactions of registers")
    with tempfile.TemporaryDirectory() as scratch:
        as_registers(path, history := Path(scratch, "registers.edn"))
        for model, most in REGISTERS.items():
            usage, yardsticks = measured(path, [history, "--consistency-models", model], repeat)
            aim = (
                f"{usage.seconds / firsts[model]:.2f} times the first"
                if model in firsts
                else f"the aim is {most}"
            )
            firsts.setdefault(model, usage.seconds)
            print(f"  {model}: {describe(usage, yardsticks)}; {aim}", flush=True)


def check_each(histories: list[splitbrain.History], model: str) -> None:
    for history in histories:
        assert splitbrain.check(history, model).valid != "unknown"


def against_corpus(corpus: Path, big: Path, unit: float) -> None:
    for folder, (model, theirs) in PORCUPINE.items():
        files = sorted((corpus / "porcupine" / folder).iterdir())
        histories = [splitbrain.History(splitbrain.read_history(file)) for file in files]
        seconds = in_process(partial(check_each, histories, model), repeat=5)
        share = seconds / unit / theirs
        print(f"{len(files)} {model} files: {seconds:.3f} s, {share:.2f} of Porcupine's time")
    tangled = corpus / "elle" / "huge-scc.edn.gz"
    with tempfile.NamedTemporaryFile("w") as clean, big.open() as lines:
        clean.writelines(next(lines) for _ in range(len(splitbrain.read_history(tangled))))
        clean.flush()
        times = [
            whole_process([*SPLITBRAIN, "check", each], 3).seconds for each in (tangled, clean.name)
        ]
    print(
        f"huge-scc: {times[0]:.2f} s, {times[0] / times[1]:.2f} times a clean history of its size"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("histories", nargs="+", type=Path)
    parser.add_argument("--corpus", type=Path, help="holds porcupine/ and elle/")
    parser.add_argument("--only", choices=("lists", "registers"))
    parser.add_argument("--repeat", type=int, default=5)
    arguments, firsts = parser.parse_args(), {}
    for path in arguments.histories:
        with path.open() as lines:
            count = sum(1 for _ in lines) // 2
        if arguments.only != "registers":
            lists(path, count, arguments.repeat)
        if arguments.only != "lists":
            registers(path, count, arguments.repeat, firsts)
        if arguments.corpus and path is arguments.histories[0]:
            against_corpus(arguments.corpus, path, yardstick(path))


if __name__ == "__main__":
    main()
