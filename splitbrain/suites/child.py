"""A process that does jobs one after another. If a run hangs or kills it, only that run is lost."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time

import msgspec

from splitbrain.suites.job import Job, Outcome, perform

# How long a child has to remove its containers after SIGTERM.
_GRACE = 60.0
_CHUNK = 1 << 20
# In seconds, three years. `select` overflows on a much longer one.
_LONGEST_TIMEOUT = 1e8


class Child:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def perform(self, job: Job) -> Outcome:
        began, process = time.monotonic(), self._running()
        assert process.stdin is not None and process.stdout is not None
        with contextlib.suppress(BrokenPipeError, ValueError):
            process.stdin.write(msgspec.json.encode(job) + b"\n")
            process.stdin.flush()
        answer = bytearray()
        while not answer.endswith(b"\n"):
            left = began + min(job.timeout, _LONGEST_TIMEOUT) - time.monotonic()
            if not select.select([process.stdout], [], [], max(0, left))[0]:
                self._stop(0 if job.spec.abilities.deterministic else _GRACE)
                summary = f"it gave no verdict within {job.timeout:g} s"
                return Outcome(job.row("hung", time.monotonic() - began, summary=summary))
            if not (chunk := os.read(process.stdout.fileno(), _CHUNK)):
                summary = f"its process ended with status {process.wait()}"
                self._stop(0)
                return Outcome(job.row("crashed", time.monotonic() - began, summary=summary))
            answer += chunk
        return msgspec.json.decode(answer, type=Outcome)

    def close(self) -> None:
        self._closed = True
        self._stop(_GRACE)

    def _running(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise RuntimeError("the suite is over")
            if self._process is None:
                # In its own session, so that Ctrl-C reaches it once, and through us.
                self._process = subprocess.Popen(
                    [sys.executable, "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                    start_new_session=True,
                )
            return self._process

    def _stop(self, grace: float) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process is not None:
            process.terminate()
            # Python drops an interrupt that lands in a finalizer, so the end of input says it too.
            with contextlib.suppress(BrokenPipeError):
                assert process.stdin is not None
                process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(grace)
            process.kill()
            process.wait()


def serve() -> None:
    # What a system prints must not be taken for an answer.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            for line in sys.stdin.buffer:
                outcome = perform(msgspec.json.decode(line, type=Job))
                answers.write(msgspec.json.encode(outcome) + b"\n")
                answers.flush()
        finally:
            # The signal and the end of input come together, in either order.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE)
    os._exit(1)


if __name__ == "__main__":
    serve()
