"""What a machine's disk would hold if the power failed now.

Writes go straight to a real directory, so that `mmap` and C libraries work. Beside it is a record
of how to undo each one until it is synced. Names behave as on ext4, whose journal is one sequence:
a sync of anything makes every earlier change of a name last.
"""

import contextlib
import fcntl
import os
import posix
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple

from splitbrain.cluster.base import Harm
from splitbrain.cluster.condition import Damage, is_among


class Change(NamedTuple):
    order: int
    size_before: int
    offset: int
    overwritten: bytes
    # Of the new bytes; 0 for a change that cannot tear.
    length: int


class Storage:
    def __init__(self, directory: str, attic: str) -> None:
        self._directory, self._attic = directory, attic
        os.mkdir(attic)
        self._order = 0
        self._changes: dict[int, list[Change]] = {}
        # How to undo each change of a name, and the link that keeps a file for that.
        self._renamings: list[tuple[int, Callable[[], object], str | None]] = []
        self._mapped: set[int] = set()
        # Inodes that Python code made. C code made the rest.
        self._seen: set[int] = set()
        self._foreign: set[int] = set()
        self.untested: set[str] = set()
        self.was_written = False

    def before_write(self, fd: int, offset: int | None, length: int, *, cut: bool = False) -> None:
        """With no offset it is an append, and with `cut` a truncation."""
        found = posix.fstat(fd)
        size = found.st_size
        offset = size if offset is None else offset
        old = _read(fd, offset, size - offset if cut else length) if offset < size else b""
        self.was_written = True
        self._order += 1
        change = Change(self._order, size, offset, old, length)
        self._changes.setdefault(found.st_ino, []).append(change)

    def mapped(self, fd: int) -> None:
        """Writes to memory cannot be seen, so the whole file is remembered."""
        self._mapped.add(posix.fstat(fd).st_ino)
        self.before_write(fd, 0, 0, cut=True)

    def created(self, path: str) -> None:
        inode = posix.lstat(path).st_ino
        self._seen.add(inode)
        self._foreign.discard(inode)
        self._changes.pop(inode, None)
        self._remember(lambda: (posix.rmdir if os.path.isdir(path) else posix.unlink)(path))

    def linked(self, path: str) -> None:
        self._remember(lambda: posix.unlink(path))

    @contextlib.contextmanager
    def removing(self, path: str) -> Iterator[None]:
        """Around a call that takes the name from whatever has it."""
        self._order += 1
        kept: str | None = f"{self._attic}/{self._order}"
        was_directory = os.path.isdir(path) and not os.path.islink(path)
        try:
            posix.link(path, kept or "", follow_symlinks=False)
        except OSError:
            kept = None
        try:
            yield
        except BaseException:
            if kept is not None:
                posix.unlink(kept)
            raise
        if kept is not None:
            self._remember(lambda: posix.rename(kept, path), kept)
        elif was_directory:
            self._remember(lambda: posix.mkdir(path))

    def renamed(self, old: str, new: str) -> None:
        self._remember(lambda: posix.rename(new, old))

    def begin_sync(self, fd: int | None) -> Callable[[], None]:
        """Return what ends the sync. What is written meanwhile is not part of it."""
        upto, inode = self._order, None if fd is None else posix.fstat(fd).st_ino
        if fd is not None and inode in self._mapped:
            self.mapped(fd)

        def end() -> None:
            for each in list(self._changes) if inode is None else [inode]:
                left = [change for change in self._changes.pop(each, ()) if change.order > upto]
                if left:
                    self._changes[each] = left
            self._keep_names(upto)

        return end

    def given_to_c(self, path: str) -> None:
        self.untested.add(os.path.relpath(path, self._directory))
        with contextlib.suppress(OSError):
            self._foreign.add(posix.stat(path).st_ino)
        self._keep_names(self._order)

    def disown_descriptors(self, spared: Container[int]) -> None:
        """What C code still has open for dead processes holds no lock, and writes nowhere."""
        null = posix.open(os.devnull, os.O_RDWR)
        for fd in map(int, posix.listdir("/proc/self/fd")):
            with contextlib.suppress(OSError):
                inside = posix.readlink(f"/proc/self/fd/{fd}").startswith(self._directory + "/")
                if inside and fd not in spared:
                    fcntl.flock(fd, fcntl.LOCK_UN)
                    posix.dup2(null, fd)
        posix.close(null)

    def forget_processes(self) -> None:
        self._mapped.clear()
        self.look_for_foreign_files()

    def look_for_foreign_files(self) -> None:
        for path in self._files():
            name = os.path.relpath(path, self._directory)
            # SQLite's journals go by the name of their database.
            unseen = posix.lstat(path).st_ino not in self._seen
            if unseen and name.rpartition("-")[0] not in self.untested:
                self.untested.add(name)

    def lose_unsynced(self) -> None:
        while self._renamings:
            # It fails where C code has since used the name, and that counts as synced.
            with contextlib.suppress(OSError):
                self._renamings.pop()[1]()
        for path in self._files():
            inode = posix.lstat(path).st_ino
            if inode not in self._foreign:
                _undo(path, self._changes.pop(inode, []))
        self._changes.clear()

    def tear(self, fd: int, share: float) -> None:
        """Keep only the first `share` of one file's unsynced writes."""
        changes = self._changes.pop(posix.fstat(fd).st_ino, [])
        whole, part = divmod(share * len(changes), 1)
        if lost := changes[int(whole) :]:
            first = lost[0]
            kept = int(part * first.length)
            size = max(first.size_before, first.offset + kept) if kept else first.size_before
            lost[0] = Change(0, size, first.offset + kept, first.overwritten[kept:], 0)
        _undo(f"/proc/self/fd/{fd}", lost)

    def damage(self, how: Damage, share: float, files: str, under: Sequence[str]) -> Harm | None:
        found = (path for top in under for path in self._files(top))
        names = {path: os.path.relpath(path, self._directory) for path in found}
        paths = [path for path in names if os.path.getsize(path) and is_among(names[path], files)]
        self.begin_sync(None)()
        if paths and how == "lose":
            for path in paths:
                posix.unlink(path)
            return {"files_lost": len(paths)}
        if paths:
            which, where = divmod(share * len(paths), 1)
            path = paths[int(which)]
            byte, bit = divmod(int(where * os.path.getsize(path) * 8), 8)
            with open(path, "r+b") as file:
                flipped = bytes([posix.pread(file.fileno(), 1, byte)[0] ^ (1 << bit)])
                posix.pwrite(file.fileno(), flipped, byte)
            return {"file": names[path], "offset": byte}
        return None

    def _files(self, under: str = "") -> list[str]:
        walk = os.walk(os.path.join(self._directory, under))
        paths = (os.path.join(at, name) for at, _, names in walk for name in names)
        return sorted(path for path in paths if not os.path.islink(path))

    def _remember(self, undo: Callable[[], object], kept: str | None = None) -> None:
        self._order += 1
        self._renamings.append((self._order, undo, kept))

    def _keep_names(self, upto: int) -> None:
        for order, _, kept in self._renamings:
            if order <= upto and kept is not None:
                if (found := posix.lstat(kept)).st_nlink == 1:
                    self._changes.pop(found.st_ino, None)
                posix.unlink(kept)
        self._renamings = [each for each in self._renamings if each[0] > upto]


def _read(fd: int, offset: int, length: int) -> bytes:
    # The program's own descriptor may be for writing only.
    again = posix.open(f"/proc/self/fd/{fd}", os.O_RDONLY)
    try:
        return posix.pread(again, length, offset)
    finally:
        posix.close(again)


def _undo(path: str, changes: list[Change]) -> None:
    if not changes:
        return
    found = posix.stat(path)
    posix.chmod(path, found.st_mode | 0o600)
    fd = posix.open(path, os.O_WRONLY)
    for change in reversed(changes):
        posix.pwrite(fd, change.overwritten, change.offset)
        posix.ftruncate(fd, change.size_before)
    posix.close(fd)
    posix.chmod(path, found.st_mode)
    posix.utime(path, ns=(found.st_atime_ns, found.st_mtime_ns))
