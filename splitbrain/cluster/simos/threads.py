"""`_thread`, on which the standard `threading`, `queue` and executors build as they always do."""

from __future__ import annotations

import _thread
import signal
import sys
import traceback
import weakref
from collections.abc import Callable
from typing import Any

from splitbrain.cluster.simos.cpu import CALL, CPU, IDLE_CALL, Waitable, running

MAIN = 1


class Lock:
    def __init__(self) -> None:
        self._held, self._released = False, Waitable()

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        if timeout != -1:
            if not blocking:
                raise ValueError("can't specify a timeout for a non-blocking call")
            if timeout < 0:
                raise ValueError("timeout value must be positive")
            if timeout > _thread.TIMEOUT_MAX:
                raise OverflowError("timeout value is too large")
        if (thread := CPU.thread) is not None:
            thread.spend(CALL)
        if self._held:
            if not blocking or not timeout:
                running().spend(IDLE_CALL if blocking else CALL)
                return False
            if not running().wait(
                self._is_free, (self._released,), None if timeout < 0 else timeout
            ):
                return False
        self._held = True
        return True

    def release(self) -> None:
        if not self._held:
            raise RuntimeError("release unlocked lock")
        self._held = False
        if self._released.waiters:
            self._released.changed()
        if (thread := CPU.thread) is not None:
            thread.spend(CALL)

    def locked(self) -> bool:
        return self._held

    def _is_free(self) -> bool:
        return not self._held

    def _at_fork_reinit(self) -> None:
        self._held = False

    __enter__ = acquire_lock = acquire
    release_lock, locked_lock = release, locked

    def __exit__(self, *error: object) -> None:
        self.release()

    def __reduce__(self) -> Any:
        raise TypeError("cannot pickle '_thread.lock' object")


class RLock:
    # Trio insists on it.
    __module__ = "_thread"

    def __init__(self) -> None:
        self._lock, self._count = Lock(), 0
        self._owner: object = None

    def acquire(self, blocking: bool = True, timeout: float = -1) -> bool:
        if not self._is_owned():
            if not self._lock.acquire(blocking, timeout):
                return False
            self._owner = CPU.thread
        self._count += 1
        return True

    def release(self) -> None:
        if not self._is_owned():
            raise RuntimeError("cannot release un-acquired lock")
        self._count -= 1
        if not self._count:
            self._lock.release()

    __enter__ = acquire

    def __exit__(self, *error: object) -> None:
        self.release()

    def locked(self) -> bool:
        return self._lock.locked()

    def _is_owned(self) -> bool:
        return bool(self._count) and self._owner is CPU.thread

    def _recursion_count(self) -> int:
        return self._count if self._is_owned() else 0

    def _release_save(self) -> int:
        count, self._count = self._count, 0
        self._lock.release()
        return count

    def _acquire_restore(self, count: int) -> None:
        self.acquire()
        self._count = count

    def _at_fork_reinit(self) -> None:
        self._lock, self._count = Lock(), 0


class Local:
    """`threading.local`: each access first puts the running thread's own `__dict__` in place."""

    __slots__ = ("__dict__", "__weakref__", "_simulated_arguments", "_simulated_dicts")

    def __new__(cls, /, *args: Any, **named: Any) -> Any:
        self = super().__new__(cls)
        object.__setattr__(self, "_simulated_arguments", (args, named))
        object.__setattr__(self, "_simulated_dicts", {})
        _enter(self, initialise=False)
        return self

    def __getattribute__(self, name: str) -> Any:
        _enter(self)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        _enter(self)
        object.__setattr__(self, name, value)

    def __delattr__(self, name: str) -> None:
        _enter(self)
        object.__delattr__(self, name)


def _enter(local: Local, *, initialise: bool = True) -> None:
    dicts, thread = object.__getattribute__(local, "_simulated_dicts"), CPU.thread
    if thread in dicts:
        return object.__setattr__(local, "__dict__", dicts[thread])
    object.__setattr__(local, "__dict__", dicts.setdefault(thread, {}))
    if thread is not None:
        alive = weakref.ref(local)
        thread.at_exit.append(lambda: _forget(alive(), thread))
    if initialise and type(local).__init__ is not object.__init__:
        args, named = object.__getattribute__(local, "_simulated_arguments")
        type(local).__init__(local, *args, **named)


def _forget(local: Local | None, thread: object) -> None:
    if local is not None:
        object.__setattr__(local, "__dict__", {})
        object.__getattribute__(local, "_simulated_dicts").pop(thread, None)


class Handle:
    """How Python 3.13 joins a thread."""

    def __init__(self, ident: int = 0) -> None:
        self.ident, self._done, self._ended = ident, False, Waitable()

    def is_done(self) -> bool:
        return self._done

    def join(self, timeout: float | None = None) -> None:
        thread = running()
        if thread.ident == self.ident and not self._done:
            raise RuntimeError("Cannot join current thread")
        thread.spend(IDLE_CALL)
        thread.wait(self.is_done, (self._ended,), None if (timeout or 0) < 0 else timeout)

    def _set_done(self) -> None:
        self._done = True
        self._ended.changed()


def start_new_thread(work: Callable[..., object], args: Any, named: Any = None) -> int:
    def run() -> None:
        try:
            work(*args, **(named or {}))
        except SystemExit:
            pass
        except BaseException:
            print(f"Exception ignored in thread started by {work!r}", file=sys.stderr)
            traceback.print_exc()

    return running().process.spawn(run).ident


def start_joinable_thread(
    function: Callable[[], object], handle: Handle | None = None, daemon: bool = True
) -> Handle:
    process, handle = running().process, handle or Handle()
    handle.ident = start_new_thread(function, ())
    at_exit = process.threads[handle.ident].at_exit
    at_exit.append(handle._set_done)
    if not daemon:
        awaited = process.state.setdefault("_thread", {})
        awaited[handle] = None
        at_exit.append(lambda: awaited.pop(handle))
    return handle


def _shutdown() -> None:
    while awaited := running().process.state.get("_thread"):
        next(iter(awaited)).join()


def _set_sentinel() -> Lock:
    """How Python 3.11 and 3.12 join a thread."""
    lock = Lock()
    running().at_exit.insert(0, lambda: lock.release() if lock.locked() else None)
    return lock


def get_ident() -> int:
    return 0 if CPU.thread is None else CPU.thread.ident


def set_generator_hooks(*given: Any, **named: Any) -> None:
    """The interpreter keeps these for a real thread, and asyncio sets them for its own."""
    _set_generator_hooks(*given, **named)
    running().generator_hooks = CPU.generator_hooks = sys.get_asyncgen_hooks()


_set_generator_hooks = sys.set_asyncgen_hooks

FAKES = {
    **dict.fromkeys(("allocate_lock", "allocate", "LockType", "lock"), Lock),
    **dict.fromkeys(("start_new_thread", "start_new"), start_new_thread),
    **dict.fromkeys(("_ThreadHandle", "_make_thread_handle"), Handle),
    "RLock": RLock,
    "_local": Local,
    "start_joinable_thread": start_joinable_thread,
    "_shutdown": _shutdown,
    "_set_sentinel": _set_sentinel,
    "get_ident": get_ident,
    "get_native_id": lambda: running().process.pid + get_ident() - MAIN,
    "_get_main_thread_ident": lambda: MAIN,
    "_count": lambda: len(running().process.threads) - 1,
    "stack_size": lambda size=0: 0,
    "set_name": lambda name: None,
    "interrupt_main": lambda number=signal.SIGINT: running().process.signals.send(number),
}
