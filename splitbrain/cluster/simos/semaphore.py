"""The lock of `multiprocessing`, which its thread pool and queues use within one process too."""

from splitbrain.cluster.simos.cpu import CPU, IDLE_CALL, Waitable, running

_RECURSIVE = 0


class SemLock(Waitable):
    SEM_VALUE_MAX = 2**31 - 1

    def __init__(self, kind: int, value: int, maxvalue: int, name: str, unlink: bool) -> None:
        super().__init__()
        self.kind, self.maxvalue, self.name, self.handle = kind, maxvalue, None, 0
        self._value, self._held = value, 0
        self._holder: object = None

    def acquire(self, block: bool = True, timeout: float | None = None) -> bool:
        if self.kind != _RECURSIVE or not self._is_mine():
            running().spend(IDLE_CALL)
            if not running().wait(self._get_value, (self,), timeout if block else 0):
                return False
            self._value -= 1
        self._held, self._holder = self._held + 1, CPU.thread
        return True

    def release(self) -> None:
        if self.kind == _RECURSIVE and not self._is_mine():
            raise AssertionError("attempt to release recursive lock not owned by thread")
        if self._value >= self.maxvalue:
            raise ValueError("semaphore or lock released too many times")
        self._held -= 1
        if self.kind != _RECURSIVE or not self._held:
            self._value += 1
            self.changed()

    __enter__ = acquire

    def __exit__(self, *error: object) -> None:
        self.release()

    def _count(self) -> int:
        return self._held

    def _is_mine(self) -> bool:
        return self._held > 0 and self._holder is CPU.thread

    def _get_value(self) -> int:
        return self._value

    def _is_zero(self) -> bool:
        return not self._value
