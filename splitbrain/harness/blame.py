"""Tells a mistake in the user's client or adapter from a failure of the system under test."""

import sys
import sysconfig
import traceback
from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path

import splitbrain
from splitbrain.cluster.codec import CodecError

# Drivers raise these too on a dead connection, so one alone proves nothing.
_PROGRAMMING_ERRORS = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    CodecError,
    ImportError,
    LookupError,
    NameError,
    NotImplementedError,
    RecursionError,
    TypeError,
)
_REPEATS = 5
_PACKAGE = Path(splitbrain.__file__).parent


def frames_of(error: BaseException) -> str:
    """A traceback that begins where the harness calls other code."""
    shown = traceback.TracebackException.from_exception(error)
    places = [at for at, frame in enumerate(shown.stack) if is_users(frame.filename)]
    del shown.stack[: places[0] if places else -3]
    return "".join(shown.format()).rstrip()


def is_users(file: str, system: object = None) -> bool:
    """Whether a file is the system's own, or else neither a library's nor ours."""
    module = sys.modules.get(type(system).__module__)
    if home := getattr(module, "__file__", None):
        own = Path(home).parent if getattr(module, "__package__", None) else Path(home)
        if Path(file).is_relative_to(own):
            return True
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    is_library = any(map(Path(file).is_relative_to, _libraries())) or file.startswith("<frozen")
    return not is_installed and not is_library


def passed_through_users_code(error: BaseException, system: object = None) -> bool:
    return any(
        is_users(each.filename, system) for each in traceback.extract_tb(error.__traceback__)
    )


@cache
def _libraries() -> tuple[Path, ...]:
    return _PACKAGE, Path(sysconfig.get_path("stdlib"))


class Blame:
    """Watches the clients' exceptions. `convict` ends the run, and is told why."""

    def __init__(
        self, system: object, troubles: Callable[[], int | None], convict: Callable[[str], None]
    ) -> None:
        """`troubles` counts the faults and crashes so far, and is None while a fault acts."""
        self.troubles = troubles
        self._system, self._convict = system, convict
        self._repeats: Counter[tuple[type, str, int | None]] = Counter()
        # Since the last `forget`: how each operation failed, and one error of each kind.
        self._recent: Counter[object] = Counter()
        self._examples: dict[object, Exception] = {}

    def raised(self, error: Exception, last_well: int | None) -> None:
        """`last_well` is the count of troubles at that client's last success, or 0 before one."""
        if not isinstance(error, _PROGRAMMING_ERRORS):
            self._recent[None] += 1
            return
        last = traceback.extract_tb(error.__traceback__)[-1]
        kind, is_own = (
            (type(error), last.filename, last.lineno),
            is_users(last.filename, self._system),
        )
        self._recent[kind] += 1
        self._examples[kind] = error
        if is_own and isinstance(error, NameError | ImportError):
            self.convict("the client has a mistake", error)
        # A node may stay down for a while after its fault, so the client must have seen it up.
        elif last_well is not None and last_well == self.troubles() and (is_own or not last_well):
            self._repeats[kind] += 1
            if self._repeats[kind] == _REPEATS:
                self.convict(f"the client raised this {_REPEATS} times with no fault acting", error)

    def forget(self) -> None:
        self._recent.clear()

    def explains_the_silence(self) -> bool:
        """With no fault acting, nothing has succeeded for too long. Convict if a client is why."""
        for kind, count in self._recent.most_common(1):
            if kind is not None and count > 1:
                self.convict(
                    "the client kept raising this with no fault acting", self._examples[kind]
                )
                return True
        return False

    def convict(self, what: str, error: Exception) -> None:
        self._convict(f"{what}, so the run was ended:\n{frames_of(error)}")
