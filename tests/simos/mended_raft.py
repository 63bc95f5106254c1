"""The Raft example with PySyncObj's bugs mended, so that each can be found alone, or none."""

import runpy
from pathlib import Path

from splitbrain import Option

HERE = Path(__file__).parent
Raft = runpy.run_path(str(HERE.parents[1] / "examples" / "raft.py"))["Raft"]


class Mended(Raft):
    files = {**Raft.files, "mended_server.py": HERE / "programs" / "mended_server.py"}
    options = {**Raft.options, "mends": Option("chunk+journal", "Which bugs are mended.")}

    def commands(self, host, hosts, options):
        [[python, _, *arguments]] = super().commands(host, hosts, options)
        return [[python, "mended_server.py", options["mends"], *arguments]]
