"""A machine that runs one node, as an adapter sees it."""

import io
import shlex
import tarfile
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from splitbrain.errors import ClusterError


class Host(ABC):
    """Commands run as root, in `directory`, which belongs to this run alone. Calls block."""

    def __init__(self, name: str, address: str, directory: str, run_id: str) -> None:
        self.name, self.address, self.directory, self.run_id = name, address, directory, run_id

    def endpoint(self, port: int) -> tuple[str, int]:
        """The address and port that a client dials to reach this host's TCP `port`."""
        return self.address, port

    def run(self, *argv: str) -> str:
        """Run a command with no shell between, and return its output. A failure raises."""
        status, output = self._execute(argv)
        if status != 0:
            command = shlex.join(argv)[:120]
            raise ClusterError(f"{self.name}: `{command}` ended with {status}: {output[-2000:]}")
        return output

    def write(self, path: str, content: str | bytes, mode: int = 0o644) -> None:
        """Put one file at a path relative to `directory`."""
        self._unpack(archive({path: content}, mode))

    @abstractmethod
    def _execute(self, argv: Sequence[str]) -> tuple[int, str]: ...

    @abstractmethod
    def _unpack(self, tar: bytes) -> None: ...


def archive(files: Mapping[str, str | bytes], mode: int = 0o644) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for path, content in files.items():
            if path.startswith("/") or ".." in path.split("/"):
                raise ClusterError(f"{path!r} lies outside the run's directory")
            data = content.encode() if isinstance(content, str) else content
            entry = tarfile.TarInfo(path)
            entry.size, entry.mode, entry.mtime = len(data), mode, int(time.time()) - 3600
            tar.addfile(entry, io.BytesIO(data))
    return packed.getvalue()
