"""A node's data paths, which disk faults and power loss act on."""

import os
import stat
from collections.abc import Iterator

from splitbrain.cluster.condition import is_among
from splitbrain.cluster.real.agent import disk
from splitbrain.cluster.real.agent.home import HOME, IS_A_GUEST


class Data:
    def __init__(self) -> None:
        self._paths = [os.path.abspath("data")]
        self._disk: disk.Disk | None = None
        self._as_configured: set[tuple[str, int]] = set()
        self._written = False

    def declare(self, paths: list[str], owner: list[int] | None, is_contained: bool) -> None:
        real = sorted({os.path.realpath(path) for path in paths})
        for path in real:
            if not is_contained and os.path.commonpath((path, HOME)) != HOME:
                raise OSError(f"the data path {path} lies outside the run's directory")
            if os.path.commonpath((path, HOME)) == path:
                raise OSError(f"the data path {path} holds the run's own files: name one below it")
            os.makedirs(path, exist_ok=True)
            # Docker makes a volume for root, where the image has no such directory.
            if not os.listdir(path) and os.stat(path).st_uid == 0:
                os.chown(path, *owner or (-1, -1))
        self._paths = [p for p in real if not any(p.startswith(f"{other}/") for other in real)]

    def move_to_a_disk(self, is_contained: bool) -> None:
        if not is_contained:
            disk.isolate_mounts()
        self._disk = disk.Disk(self._paths)

    def settle(self) -> None:
        """What is there now was the adapter's doing, and survives."""
        if self._disk is not None:
            self._disk.sync()
            self._as_configured = self._stamps()

    def lose_power(self) -> bool:
        """Return whether the program has ever written here."""
        if self._disk is None:
            raise OSError("it has no disk that can lose power")
        self._written = self._written or self._stamps() != self._as_configured
        self._disk.lose_power()
        return self._written

    def damage(self, how: str, share: float, pattern: str) -> dict[str, object] | None:
        """Return what was harmed, or None if there was nothing."""
        names = {path: os.path.relpath(path) if not IS_A_GUEST else path for path in self._files()}
        paths = sorted(
            path
            for path, name in names.items()
            if os.path.getsize(path) and is_among(name, pattern)
        )
        harm: dict[str, object] | None = None
        if paths and how == "lose":
            for path in paths:
                os.remove(path)
            harm = {"files_lost": len(paths)}
        elif paths:
            which, where = divmod(share * len(paths), 1)
            with open(paths[int(which)], "r+b") as file:
                byte, bit = divmod(int(where * file.seek(0, os.SEEK_END) * 8), 8)
                file.seek(byte)
                old = file.read(1)[0]
                file.seek(byte)
                file.write(bytes([old ^ (1 << bit)]))
            harm = {"file": names[paths[int(which)]], "offset": byte}
        return harm

    def release(self) -> None:
        if self._disk is not None:
            self._disk.unmount()

    def _files(self) -> Iterator[str]:
        for at, _, names in (each for root in self._paths for each in os.walk(root)):
            paths = (os.path.join(at, name) for name in names)
            yield from (path for path in paths if stat.S_ISREG(os.lstat(path).st_mode))

    def _stamps(self) -> set[tuple[str, int]]:
        return {(path, os.lstat(path).st_ctime_ns) for path in self._files()}
