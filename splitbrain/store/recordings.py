"""The recording in a run's directory: a file of inputs for each node and client, and an index."""

import gzip
import re
import zlib
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path

import msgspec

from splitbrain.cluster.recording.playback import Life
from splitbrain.cluster.recording.tape import MAX_BYTES, lives_of
from splitbrain.errors import UsageError
from splitbrain.store import files

RECORDING, _INDEX = "recording", "index.json"
_FILE_NAME = re.compile(r"\w[\w.-]*", re.ASCII)


def store_recording(directory: Path, written: Mapping[str, bytes]) -> None:
    """`written` is what each node and client put on its tape."""
    if not written:
        return
    folder, lengths = directory / RECORDING, {}
    with files.writing(folder):
        folder.mkdir()
    for name, tape in written.items():
        lives = lives_of(tape)
        lengths[name] = [life.count(b"\n") for life in lives]
        files.write(folder / f"{name}.jsonl.gz", gzip.compress(b"".join(lives), 1, mtime=0))
    files.write_json(folder / _INDEX, {"format": files.FORMAT, "lives": lengths})


def has_recording(directory: Path) -> bool:
    return (directory / RECORDING / _INDEX).is_file()


def read_recording(directory: Path) -> list[Life]:
    index = directory / RECORDING / _INDEX
    try:
        lengths = msgspec.convert(files.read_json(index).get("lives"), dict[str, list[int]])
    except msgspec.ValidationError as error:
        raise UsageError(f"{index} is damaged: {error}") from None
    if not lengths or not all(map(_FILE_NAME.fullmatch, lengths)):
        raise UsageError(f"{index} is damaged: it does not name the nodes")
    lives = []
    for name, counts in lengths.items():
        found = _lives_in(index.with_name(f"{name}.jsonl.gz"))
        lives += [
            Life(name, lines or b"", count or 0) for lines, count in zip_longest(found, counts)
        ]
    return lives


def _lives_in(path: Path) -> list[bytes]:
    try:
        with gzip.open(path) as file:
            data = file.read(2 * MAX_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"{path} cannot be read: {cause}") from None
    return re.split(rb"(?<=\n)(?=\[0,)", data) if data else []
