"""The run store: a directory a run, whose files are whole or absent."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any

import msgspec

import splitbrain
from splitbrain.errors import ClusterError, UsageError
from splitbrain.harness import registry
from splitbrain.harness.spec import Spec
from splitbrain.history.text import read_text
from splitbrain.systems.loading import load_module

FORMAT = 1
TEST, HISTORY, NOTES = "test.json", "history.jsonl", "notes.jsonl"
RESULTS, REPORT, LOGS, TRACE = "results.json", "report.html", "logs", "trace.json"


def new_directory(store: str | Path, label: str) -> Path:
    """Make a directory that no other run has, even one that starts in the same second."""
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w-]+", "-", label)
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


def label_of(spec: Spec) -> str:
    return f"{spec.system.rpartition(':')[2]}-seed{spec.seed}"


def new_run(store: str | Path, spec: Spec) -> Path:
    directory = new_directory(store, label_of(spec))
    stamp = {"format": FORMAT, "version": splitbrain.__version__, "code": code_digest(spec)}
    write(directory / HISTORY, b"")
    # Last, since it is what makes a directory a run.
    write_json(directory / TEST, stamp | msgspec.to_builtins(spec))
    link = directory / ".latest"
    # A file system without links, or a real directory of that name, only costs the shortcut.
    with contextlib.suppress(OSError):
        link.symlink_to(directory.name)
        link.replace(Path(store, "latest"))
    return directory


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


def read_spec(directory: Path) -> Spec:
    if not (directory / TEST).is_file():
        raise UsageError(f"{directory} is not a run directory: it has no {TEST}")
    try:
        return msgspec.convert(read_json(directory / TEST), Spec)
    except msgspec.ValidationError as error:
        raise UsageError(f"{directory / TEST} is damaged: {error}") from None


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


def code_of(spec: Spec) -> dict[str, Path]:
    """The files or packages that a test's nodes import, by their name on the import path."""
    code = {"splitbrain": Path(splitbrain.__file__).parent}
    module = load_module(registry.reference_of(spec.system))
    top, *inner = module.__name__.split(".")
    file = Path(module.__file__ or "")
    depth = len(inner) + (file.name == "__init__.py")
    code.setdefault(top if depth else file.name, file.parents[depth - 1] if depth else file)
    return code


def code_digest(spec: Spec) -> str:
    return _digest(tuple(code_of(spec).values()))


@cache
def _digest(paths: tuple[Path, ...]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*.py")) if path.is_dir() else [path]:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
