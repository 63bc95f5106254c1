"""A run's directory, and the test that it holds."""

import contextlib
from pathlib import Path

import msgspec

import splitbrain
from splitbrain.errors import UsageError
from splitbrain.store.files import (
    FORMAT,
    HISTORY,
    TEST,
    new_directory,
    read_json,
    write,
    write_json,
)
from splitbrain.store.spec import Spec


def label_of(spec: Spec) -> str:
    return f"{spec.system.rpartition(':')[2]}-seed{spec.seed}"


def new_run(store: str | Path, spec: Spec, code_digest: str) -> Path:
    directory = new_directory(store, label_of(spec))
    stamp = {"format": FORMAT, "version": splitbrain.__version__, "code": code_digest}
    write(directory / HISTORY, b"")
    # Last, since it is what makes a directory a run.
    write_json(directory / TEST, stamp | msgspec.to_builtins(spec))
    mark_latest(directory)
    return directory


def mark_latest(directory: Path) -> None:
    link = directory / ".latest"
    # A file system without links, or a real directory of that name, only costs the shortcut.
    with contextlib.suppress(OSError):
        link.symlink_to(directory.name)
        link.replace(directory.parent / "latest")


def read_spec(directory: Path) -> Spec:
    if not (directory / TEST).is_file():
        raise UsageError(f"{directory} is not a run directory: it has no {TEST}")
    try:
        return msgspec.convert(read_json(directory / TEST), Spec)
    except msgspec.ValidationError as error:
        raise UsageError(f"{directory / TEST} is damaged: {error}") from None
