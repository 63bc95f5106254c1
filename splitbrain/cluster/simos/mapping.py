"""`mmap`: the real thing, with `flush` as a sync."""

import contextlib
import mmap
import os
from typing import Any

from splitbrain.cluster.simos.cpu import as_kernel, running
from splitbrain.cluster.simos.fd_calls import file_at
from splitbrain.cluster.simos.files import File


class Mapping(mmap.mmap):
    _file: File | None = None
    _process: Any
    _fd: int

    def __new__(cls, fileno: int, length: int, *args: Any, **named: Any) -> Any:
        if fileno == -1:
            return super().__new__(cls, fileno, length, *args, **named)
        file = file_at(fileno)
        self = super().__new__(cls, file.fd, length, *args, **named)
        if file.recorded:
            # A descriptor of its own, as the program may close the one that it gave.
            self._process, self._fd = running().process, os.dup(fileno)
            self._file = file_at(self._fd)
            with as_kernel():
                file.machine.storage.mapped(file.fd)
        return self

    def flush(self, *args: Any) -> None:
        if self.closed:
            raise ValueError("mmap closed or invalid")
        if self._file is not None:
            self._file.sync()

    def close(self) -> None:
        super().close()
        self.__del__()

    def __exit__(self, *error: object) -> None:
        self.close()

    def __del__(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                self._process.close(self._fd)


FAKES = {"mmap": Mapping}
