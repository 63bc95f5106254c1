"""An open file: a real descriptor, with each change recorded and each sync taking time."""

from __future__ import annotations

import contextlib
import os
import posix
import stat
from typing import TYPE_CHECKING

from splitbrain.cluster.simos.cpu import as_kernel, running
from splitbrain.cluster.simos.descriptors import Description, Lines

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine


class File(Description):
    file_type = stat.S_IFREG

    def __init__(self, machine: Machine, fd: int, path: str, flags: int) -> None:
        super().__init__()
        self.machine, self.fd, self.path, self.flags = machine, fd, path, flags
        self.on_disk = path.startswith(machine.directory + "/") or path == machine.directory
        self.recorded = self.on_disk and flags & os.O_ACCMODE != os.O_RDONLY
        is_log = path.removeprefix(machine.directory + "/") in machine.kernel.log_files
        self._lines = Lines() if is_log else None

    def read(self, size: int) -> bytes:
        return posix.read(self.fd, size)

    def write(self, data: bytes, offset: int | None = None) -> int:
        if self.recorded and data:
            at = offset if offset is not None else posix.lseek(self.fd, 0, os.SEEK_CUR)
            appends = self.flags & os.O_APPEND
            with as_kernel():
                self.machine.storage.before_write(self.fd, None if appends else at, len(data))
        done = posix.write(self.fd, data) if offset is None else posix.pwrite(self.fd, data, offset)
        self.touch()
        if self.flags & os.O_DSYNC:
            self.sync()
        for line in self._lines.feed(data) if self._lines else ():
            self.machine.logged(line)
        return done

    def truncate(self, size: int) -> None:
        if self.recorded and size >= 0:
            with as_kernel():
                self.machine.storage.before_write(self.fd, size, 0, cut=True)
        posix.ftruncate(self.fd, size)
        self.touch()

    def touch(self) -> None:
        if self.recorded:
            now = self.machine.wall_time()
            with as_kernel():
                posix.utime(self.fd, (now, now))

    def sync(self) -> None:
        if self.on_disk:
            # By now it may have another name.
            path = posix.readlink(f"/proc/self/fd/{self.fd}")
            sync(self.machine, self.fd, path.removesuffix(" (deleted)"))

    def release(self) -> None:
        with contextlib.suppress(OSError):
            posix.close(self.fd)


def sync(machine: Machine, fd: int | None, path: str) -> None:
    """Of one file, or with no descriptor of all."""
    thread, kernel = running(), machine.kernel
    machine.file_moment("before-sync", path)
    with as_kernel():
        if machine.impairment.tear and fd is not None:
            machine.storage.tear(fd, machine.random.random())
            machine.remark("killed in the middle of a write")
            machine.torn = True
            machine.kill()
        else:
            end = machine.storage.begin_sync(fd)
    thread.stand_still()
    seconds = kernel.physics.sync_time * (0.5 + machine.random.random())
    thread.sleep(seconds + machine.impairment.sync_delay)
    with as_kernel():
        end()
    if kernel.trace is not None:
        kernel.trace.append((kernel.scheduler.now, "sync", machine.name, machine.name, "", 0.0))
    machine.file_moment("after-sync", path)
