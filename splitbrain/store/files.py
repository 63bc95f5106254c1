"""The store's files, each of which is whole or absent."""

import contextlib
import itertools
import json
import os
import re
import sys
import time
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import splitbrain
from splitbrain.errors import ClusterError, UsageError
from splitbrain.history.text import read_text

FORMAT = 1
TEST, HISTORY, NOTES = "test.json", "history.jsonl", "notes.jsonl"
RESULTS, REPORT, LOGS, TRACE = "results.json", "report.html", "logs", "trace.json"
SUITE, ROWS, SUMMARY, SOURCE = "suite.json", "rows.jsonl", "summary.json", "suite.toml"


def new_directory(store: str | Path, label: str) -> Path:
    """Make a directory that no other run has, even one that starts in the same second."""
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w-]+", "-", _nameable(label))
    try:
        Path(store).mkdir(parents=True, exist_ok=True)
        for number in itertools.count(1):
            directory = Path(store, stem if number == 1 else f"{stem}-{number}")
            with contextlib.suppress(FileExistsError):
                directory.mkdir()
                break
    except OSError as error:
        cause = "it is not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise UsageError(f"the store {store} cannot be written: {cause}") from None
    return directory


def _nameable(label: str) -> str:
    """In an ASCII locale a file's name loses its accents."""
    try:
        label.encode(sys.getfilesystemencoding())
    except UnicodeEncodeError:
        return unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return label


def try_to_lock(file: IO[bytes]) -> bool:
    """Hold a file until it is closed. False means that another process has it."""
    try:
        import fcntl
    except ImportError:
        # As on Windows, whose own locks would also keep out those who only read.
        return True
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our own files, and refuse one from a later release."""
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is damaged: {error}") from None
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise UsageError(f"{path} is not a file of splitbrain's: it has no format version")
    if document["format"] > FORMAT:
        raise UsageError(
            f"{path} has format {document['format']}, and splitbrain {splitbrain.__version__}"
            f" reads up to format {FORMAT}: upgrade splitbrain"
        )
    return document


def write_json(path: Path, document: object) -> None:
    write(path, json.dumps(document, indent=1, default=str).encode() + b"\n")


def write(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    with writing(path):
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def append(file: IO[bytes], data: bytes) -> None:
    """An unbuffered file may take only a part, as it does when the disk is nearly full."""
    while data:
        data = data[file.write(data) :]


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ClusterError(f"{path} cannot be written: {error.strerror}") from None


def nights(root: Path, name: str | None = None) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Each stored suite's directory and its `suite.json`, newest first."""
    found = []
    for path in root.glob(f"*/{SUITE}"):
        if not path.parent.is_symlink():
            try:
                found.append((path.parent, read_json(path)))
            except UsageError:
                continue
    found.sort(key=lambda night: night[1]["started"], reverse=True)
    return (night for night in found if name in (None, night[1]["name"]))
