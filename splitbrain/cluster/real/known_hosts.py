"""Reads known_hosts files. Paramiko's own reader gives up at a marker or a damaged line."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from paramiko import PKey, SSHException
from paramiko.hostkeys import HostKeyEntry, InvalidHostKey


def trusted_keys(paths: Iterable[str]) -> list[tuple[str, PKey]]:
    """Each host's name, which may be hashed, with its first unrevoked key of each type."""
    lines = []
    for path in paths:
        with contextlib.suppress(OSError):
            text = Path(path).expanduser().read_text(errors="replace")
            lines += [words for line in text.splitlines() if (words := line.split())]
    revoked = {word for words in lines if words[0] == "@revoked" for word in words[3:4]}
    keys: dict[tuple[str, str], PKey] = {}
    for words in lines:
        if not words[0].startswith(("#", "@")) and revoked.isdisjoint(words[2:3]):
            with contextlib.suppress(InvalidHostKey, SSHException, ValueError):
                if (entry := HostKeyEntry.from_line(" ".join(words))) and entry.key:
                    for name in entry.hostnames:
                        keys.setdefault((name, entry.key.get_name()), entry.key)
    return [(name, key) for (name, _), key in keys.items()]
