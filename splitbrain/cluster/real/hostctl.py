"""Starts and signals a node's processes. It runs on the host as a script, in the run's directory.

Every process descends from a supervisor whose id and start time are on file, so a signal reaches
all that the run started, daemons included, and nothing else.
"""

import contextlib
import json
import os
import signal
import sys
import time

SCRIPT, HEARTBEAT, CLOCK = "hostctl.py", "heartbeat", "faketime"
_RECORD, _ENDED, _LOG = "supervisor.pid", "ended", "node.log"
_PR_SET_CHILD_SUBREAPER = 36
_SHARED_MEMORY = "/dev/shm"


def _stat(pid: int) -> list[str]:
    """The fields of /proc/PID/stat from the state on, or nothing if the process is dead."""
    try:
        with open(f"/proc/{pid}/stat") as file:
            fields = file.read().rpartition(")")[2].split()
    except OSError:
        return []
    return fields if fields and fields[0] != "Z" else []


def _family() -> list[int]:
    try:
        with open(_RECORD) as file:
            root, born = file.read().split()
    except (OSError, ValueError):
        return []
    if _stat(int(root))[19:20] != [born]:
        return []
    parents = {int(pid): _stat(int(pid))[1:2] for pid in os.listdir("/proc") if pid.isdigit()}
    family = [int(root)]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == [str(member)]]
    return family


def _send(pids: list[int], number: int) -> None:
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def pause() -> list[int]:
    """Stop the family, again and again until no new child has appeared."""
    stopped: list[int] = []
    while fresh := [pid for pid in _family() if pid not in stopped]:
        _send(fresh, signal.SIGSTOP)
        stopped += fresh
    return stopped


def _remove_clock_memory(stopped: list[int]) -> None:
    """Killed, libfaketime leaves two files named after its process, and fails on meeting them.

    A stopped process keeps its id, so a file of that name from this life can only be its own.
    """
    for pid in stopped if os.path.exists(CLOCK) else ():
        for name in (f"faketime_shm_{pid}", f"sem.faketime_sem_{pid}"):
            path = os.path.join(_SHARED_MEMORY, name)
            with contextlib.suppress(OSError):
                if os.lstat(path).st_mtime_ns >= os.stat(_RECORD).st_mtime_ns:
                    os.remove(path)


def kill() -> None:
    victims = pause()
    _remove_clock_memory(victims)
    _send(victims[::-1], signal.SIGKILL)
    deadline = time.monotonic() + 10
    while any(map(_stat, victims)):
        if time.monotonic() > deadline:
            sys.exit("processes outlived SIGKILL")
        time.sleep(0.005)


def start(commands: list[list[str]]) -> None:
    kill()
    with contextlib.suppress(FileNotFoundError):
        os.remove(_ENDED)
    detached, tell = os.pipe()
    supervisor = os.fork()
    if supervisor == 0:
        _supervise(commands, tell)
        os._exit(0)
    os.close(tell)
    os.read(detached, 1)


def _supervise(commands: list[list[str]], tell: int) -> None:
    import ctypes

    os.setsid()
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with open(_RECORD, "w") as file:
        file.write(f"{os.getpid()} {_stat(os.getpid())[19]}")
    log = os.open(_LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    for source, target in ((os.open(os.devnull, os.O_RDONLY), 0), (log, 1), (log, 2)):
        os.dup2(source, target)
    children = {}
    for argv in commands:
        try:
            children[os.posix_spawnp(argv[0], argv, os.environ)] = argv[0]
        except OSError as error:
            _record_end(f"{argv[0]} could not be started: {error.strerror}")
    os.close(tell)
    with contextlib.suppress(ChildProcessError):
        while True:
            pid, status = os.wait()
            if pid in children and (code := os.waitstatus_to_exitcode(status)):
                _record_end(f"{children[pid]} ended with status {code}")


def _record_end(text: str) -> None:
    for name in (_ENDED, _LOG):
        with open(name, "a") as file:
            file.write(text + "\n")


def guard(table: str, patience: float) -> None:
    """Leave a timer that heals this host and ends the node if the controller falls silent."""
    open(HEARTBEAT, "w").close()
    if os.fork():
        return
    os.setsid()
    for target in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), target)
    beat, heard = 0, time.monotonic()
    # A run that ends well removes the file.
    with contextlib.suppress(FileNotFoundError):
        while time.monotonic() - heard < patience:
            if (latest := os.stat(HEARTBEAT).st_mtime_ns) != beat:
                beat, heard = latest, time.monotonic()
            time.sleep(0.25)
        # A controller that was only stalled must not go on as if its faults still held.
        os.remove(SCRIPT)
        os.spawnlp(os.P_WAIT, "nft", "nft", "delete", "table", *table.split())
        kill()
    os._exit(0)


def damage(how: str, share: float) -> None:
    paths = sorted(os.path.join(at, name) for at, _, names in os.walk("data") for name in names)
    paths = [path for path in paths if os.path.getsize(path)]
    if paths and how == "lose":
        for path in paths:
            os.remove(path)
    elif paths:
        which, where = divmod(share * len(paths), 1)
        with open(paths[int(which)], "r+b") as file:
            byte, bit = divmod(int(where * file.seek(0, os.SEEK_END) * 8), 8)
            file.seek(byte)
            old = file.read(1)[0]
            file.seek(byte)
            file.write(bytes([old ^ (1 << bit)]))
    print(len(paths))


def main(directory: str, action: str, *arguments: str) -> None:
    os.chdir(directory)
    if action in ("start", "kill", "ended"):
        # Says whether a program had failed by itself, before the evidence is replaced.
        with contextlib.suppress(FileNotFoundError):
            with open(_ENDED) as file:
                print(file.read(), end="", flush=True)
            os.remove(_ENDED)
    if action == "start":
        start(json.loads(arguments[0]))
    elif action == "kill":
        kill()
    elif action == "pause":
        pause()
    elif action == "resume":
        _send(_family(), signal.SIGCONT)
    elif action == "guard":
        guard(arguments[0], float(arguments[1]))
    elif action == "damage":
        damage(arguments[0], float(arguments[1]))


if __name__ == "__main__":
    main(*sys.argv[1:])
