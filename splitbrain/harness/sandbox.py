"""Has a child process simulate an unmodified program, so that no patch reaches the user's own.

The child is a server that forks once for each run. So every run starts from the same state, and
takes all of its memory with it.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

import splitbrain
from splitbrain.errors import ClusterError, UsageError
from splitbrain.store.spec import Spec

# (time, node, moment, name)
Moment = tuple[float, str, str, str]

_LAUNCH = (
    "import sys; sys.path.append(sys.argv[1]); import splitbrain; del sys.path[-1];"
    " from splitbrain.harness.sandbox_server import serve; serve()"
)


@dataclass
class Survey:
    """The statements of a system, as probes, and those that the last run reached."""

    # The installed files that count as the system's, each with the name to show.
    installed: dict[str, str] = field(default_factory=dict)
    statements: set[str] = field(default_factory=set)
    first_runs: dict[str, tuple[float, str]] = field(default_factory=dict)
    # Each claim that the code passes to `sometimes` as a literal, reached or not.
    claims: set[str] = field(default_factory=set)


class Order(msgspec.Struct):
    """A test, and what its adapter needs to be loaded as it was here."""

    spec: Spec
    path: list[str]
    environ: dict[str, str]
    directory: str
    listens: bool
    # A survey's `installed`, if there is one.
    surveyed: dict[str, str] | None = None


class Evidence(msgspec.Struct):
    history: str = ""
    notes: str = ""
    logs: dict[str, str] = {}
    # Every message and sync as JSON, which is seldom needed.
    trace: msgspec.Raw = msgspec.Raw(b"[]")
    moments: list[Moment] = []
    statements: set[str] = set()
    first_runs: dict[str, tuple[float, str]] = {}
    # Why there is no run: the user's fault, the cluster's, or ours.
    refusal: str | None = None
    failure: str | None = None
    crash: str | None = None
    processor_seconds: float = 0.0


class _Server:
    def __init__(self, hash_seed: int) -> None:
        self.hash_seed, self.owner = hash_seed, os.getpid()
        pinned = {"PYTHONHASHSEED": str(hash_seed), "TZ": "UTC", "PYTHONUTF8": "1"}
        threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        # Otherwise each large buffer, such as zlib's, is taken from the kernel and given back.
        memory = dict.fromkeys(("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_"), str(16 << 20))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH, str(Path(splitbrain.__file__).parents[1])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **pinned, **threads, **memory},
            cwd="/",
            # So that Ctrl-C reaches it through us.
            start_new_session=True,
        )

    def is_usable(self, hash_seed: int) -> bool:
        ours = (self.hash_seed, self.owner) == (hash_seed, os.getpid())
        return ours and self._process.poll() is None

    def perform(self, order: Order) -> Evidence:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(msgspec.json.encode(order) + b"\n")
            process.stdin.flush()
        if not (answer := process.stdout.readline()).endswith(b"\n"):
            raise ClusterError(f"the simulator's process ended with status {process.wait()}")
        return msgspec.json.decode(answer, type=Evidence)

    def close(self) -> None:
        """It then ends its run, and removes that run's files."""
        if self.owner == os.getpid():
            self._process.terminate()
            with contextlib.suppress(BrokenPipeError):
                self._process.communicate()


_idle: list[_Server] = []
_lock = threading.Lock()
_seconds = [0.0]


def simulate(spec: Spec, *, listens: bool = False, survey: Survey | None = None) -> Evidence:
    from splitbrain.cluster.simos.confinement import require_support

    require_support()
    hash_seed = spec.hash_seed or 0
    environ = {k: v for k, v in os.environ.items() if _is_text(k + v)}
    order = Order(spec, [os.path.abspath(each) for each in sys.path], environ, os.getcwd(), listens)
    order.surveyed = survey.installed if survey else None
    with _lock:
        server = next((each for each in _idle if each.is_usable(hash_seed)), None)
        if server is not None:
            _idle.remove(server)
    server = server or _Server(hash_seed)
    try:
        evidence = server.perform(order)
    except BaseException:
        server.close()
        raise
    with _lock:
        _idle.append(server)
        _seconds[0] += evidence.processor_seconds
    if evidence.refusal is not None:
        raise UsageError(evidence.refusal)
    if evidence.failure is not None:
        raise ClusterError(evidence.failure)
    if evidence.crash is not None:
        raise RuntimeError(f"in the simulator's process:\n{evidence.crash}")
    if survey is not None:
        survey.statements |= evidence.statements
        survey.first_runs = evidence.first_runs
    return evidence


def processor_time() -> float:
    """Seconds that this process has used, with the runs that it had simulated elsewhere."""
    return time.process_time() + _seconds[0]


def _is_text(text: str) -> bool:
    return text.encode(errors="ignore").decode() == text


@atexit.register
def close_servers() -> None:
    with _lock:
        while _idle:
            _idle.pop().close()
