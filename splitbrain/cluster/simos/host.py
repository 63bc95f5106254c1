"""A simulated machine as an adapter sees it. It has Python, and the plainest file commands."""

from __future__ import annotations

import io
import os
import re
import shlex
import tarfile
from collections.abc import Sequence
from typing import TYPE_CHECKING

from splitbrain.cluster.real.host import Host
from splitbrain.cluster.simos import program
from splitbrain.cluster.simos.commands import parse
from splitbrain.cluster.simos.cpu import as_kernel, running
from splitbrain.cluster.simos.guard import refuse
from splitbrain.cluster.simos.toolbox import FLAGS

if TYPE_CHECKING:
    from splitbrain.cluster.simos.machine import Machine

_TOOLBOX = os.path.join(os.path.dirname(__file__), "toolbox.py")


class SimHost(Host):
    def __init__(self, machine: Machine) -> None:
        run_id = f"sim{machine.kernel.seed}".replace(".", "x")
        super().__init__(machine.name, machine.address, machine.directory, run_id)
        self._machine = machine

    def _execute(self, argv: Sequence[str]) -> tuple[int, str]:
        argv = [str(word) for word in argv]
        command = parse(argv)
        if command is None and self._is_in_toolbox(argv):
            argv = ["python3", _TOOLBOX, *argv]
        elif command is None or (command.how, command.target) in (("-m", "pip"), ("-m", "venv")):
            refuse(f"runs `{shlex.join(argv)[:100]}` on {self.name}")
        process = program.start(self._machine, argv)
        output = process.console.captured = []
        running().wait(lambda: not process.alive, (process,))
        return -9 if process.status is None else process.status, "".join(output)

    def _is_in_toolbox(self, argv: list[str]) -> bool:
        known = FLAGS.get(argv[0]) if argv else None
        flags = "".join(word[1:] for word in argv[1:] if word.startswith("-"))
        if known is None or (argv[0] != "echo" and not set(flags) <= set(known)):
            return False
        operands = [word for word in argv[1:] if not word.startswith("-")]
        if argv[0] == "chmod" and not re.fullmatch(r"[0-7]{3,4}|a?\+x", "".join(operands[:1])):
            return False
        paths = {"echo": [], "chmod": operands[1:], "chown": operands[1:]}.get(argv[0], operands)
        with as_kernel():
            full = [os.path.realpath(os.path.join(self.directory, path)) for path in paths]
        return all(f"{path}/".startswith(f"{self.directory}/") for path in full)

    def _unpack(self, tar: bytes) -> None:
        machine = self._machine
        with as_kernel(), tarfile.open(fileobj=io.BytesIO(tar)) as archive:
            for entry in archive:
                path = os.path.realpath(os.path.join(self.directory, entry.name))
                if not path.startswith(self.directory + "/"):
                    raise OSError(f"{entry.name!r} lies outside the run's directory")
                os.makedirs(path if entry.isdir() else os.path.dirname(path), exist_ok=True)
                if (content := archive.extractfile(entry)) is not None:
                    with open(path, "wb") as file:
                        file.write(content.read())
                    os.chmod(path, entry.mode | 0o600)
                    os.utime(path, (machine.wall_time(),) * 2)
                    machine.storage.created(path)
            machine.storage.begin_sync(None)()
