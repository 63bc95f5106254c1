"""Has Linux itself stop what Python cannot see: sockets, processes, signals and writes from C."""

import ctypes
import errno
import os
import platform
import socket
import struct
import sys

from splitbrain.errors import ClusterError, UsageError

_NUMBERS = {
    "x86_64": {
        "arch": 0xC000003E,
        "socket": 41,
        "clone": 56,
        "tgkill": 234,
        "fork": 57,
        "vfork": 58,
        "execve": 59,
        "execveat": 322,
        "ptrace": 101,
        "kill": 62,
        "tkill": 200,
        "rt_sigqueueinfo": 129,
        "rt_tgsigqueueinfo": 297,
        "epoll_create": 213,
        "epoll_create1": 291,
        "settimeofday": 164,
        "clock_settime": 227,
    },
    "aarch64": {
        "arch": 0xC00000B7,
        "socket": 198,
        "clone": 220,
        "tgkill": 131,
        "execve": 221,
        "execveat": 281,
        "ptrace": 117,
        "kill": 129,
        "tkill": 130,
        "rt_sigqueueinfo": 138,
        "rt_tgsigqueueinfo": 240,
        "epoll_create1": 20,
        "settimeofday": 170,
        "clock_settime": 112,
    },
}
_LOOKED_INTO = ("arch", "socket", "clone", "tgkill")
# These have one number on every architecture.
_CLONE3, _IO_URING_SETUP, _PIDFD_SEND_SIGNAL = 435, 425, 424
_LANDLOCK_CREATE, _LANDLOCK_ADD, _LANDLOCK_RESTRICT = 444, 445, 446
_LOAD, _IF_EQUAL, _IF_AT_LEAST, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x35, 0x45, 0x06
_ALLOW, _TRAP, _FAIL = 0x7FFF0000, 0x30000, 0x50000
_CLONE_THREAD, _X32 = 0x10000, 0x40000000
_PR_SET_PDEATHSIG, _PR_SET_SECCOMP, _PR_SET_NO_NEW_PRIVS = 1, 22, 38
_NO_RANDOM_ADDRESSES = 0x40000

_libc = ctypes.CDLL(None, use_errno=True)

Instruction = tuple[int, int, int, int]


def require_support() -> None:
    if sys.platform != "linux" or platform.machine() not in _NUMBERS:
        raise UsageError(
            "simulating an unmodified program needs Linux on x86-64 or ARM64, which can keep its C"
            " code off the real network: run splitbrain in a container, or use --on docker"
        )


def fix_addresses() -> bool:
    """For programs started from now on. False if that was so already, or is not allowed."""
    persona = _libc.personality(0xFFFFFFFF)
    fixed = persona | _NO_RANDOM_ADDRESSES
    return bool(persona != fixed and _libc.personality(fixed) != -1)


def confine_to(directory: str) -> None:
    """From now on a forbidden system call raises SIGSYS, and is not carried out."""
    _prctl(_PR_SET_PDEATHSIG, 9)
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)
    _restrict_writes(directory)
    code = b"".join(struct.pack("HBBI", *each) for each in _filter())
    instructions = ctypes.create_string_buffer(code)
    program = ctypes.create_string_buffer(
        struct.pack("HP", len(code) // 8, ctypes.addressof(instructions))
    )
    if _prctl(_PR_SET_SECCOMP, 2, ctypes.addressof(program)):
        reason = os.strerror(ctypes.get_errno())
        raise ClusterError(f"this kernel cannot confine a simulated program: seccomp: {reason}")


def _prctl(*arguments: int) -> int:
    return int(_libc.prctl(*map(ctypes.c_ulong, (*arguments, 0, 0, 0)[:5])))


def _filter() -> list[Instruction]:
    numbers = _NUMBERS[platform.machine()]

    def answer(action: int) -> Instruction:
        return (_RETURN, 0, 0, action)

    def when(number: int, *body: Instruction) -> list[Instruction]:
        return [(_IF_EQUAL, 0, len(body), number), *body]

    def by_argument(test: int, value: int, then: int) -> list[Instruction]:
        return [(_LOAD, 0, 0, 16), (test, 0, 1, value), answer(then), answer(_TRAP)]

    code = [(_LOAD, 0, 0, 4), (_IF_EQUAL, 1, 0, numbers["arch"]), answer(_TRAP)]
    code += [(_LOAD, 0, 0, 0), (_IF_AT_LEAST, 0, 1, _X32), answer(_TRAP)]
    # The C library tries local sockets for its own ends, and does without.
    local = [*when(socket.AF_UNIX, answer(_FAIL | errno.EACCES))]
    local += when(socket.AF_NETLINK, answer(_FAIL | errno.EACCES))
    code += when(numbers["socket"], (_LOAD, 0, 0, 16), *local, answer(_TRAP))
    code += when(numbers["clone"], *by_argument(_IF_ANY_BIT, _CLONE_THREAD, _ALLOW))
    code += when(numbers["tgkill"], *by_argument(_IF_EQUAL, os.getpid(), _ALLOW))
    # A filter cannot read its flags, and the C library then falls back on `clone`.
    code += when(_CLONE3, answer(_FAIL | errno.ENOSYS))
    forbidden = [number for name, number in numbers.items() if name not in _LOOKED_INTO]
    for number in (*forbidden, _IO_URING_SETUP, _PIDFD_SEND_SIGNAL):
        code += when(number, answer(_TRAP))
    return [*code, answer(_ALLOW)]


def _restrict_writes(directory: str) -> None:
    """With Landlock, where the kernel has it."""

    def call(*arguments: int | bytes | None) -> int:
        words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
        return int(_libc.syscall(*words))

    version = call(_LANDLOCK_CREATE, None, 0, 1)
    # The first version forbids any rename from one directory to another.
    if version < 2:
        return
    write, truncate = 1 << 1, (1 << 14) * (version >= 3)
    changes = write | truncate | sum(1 << bit for bit in range(4, 14))
    rules = call(_LANDLOCK_CREATE, struct.pack("Q", changes), 8, 0)
    for path, allowed in ((directory, changes), (os.devnull, write | truncate)):
        fd = os.open(path, os.O_PATH)
        call(_LANDLOCK_ADD, rules, 1, struct.pack("=Qi", allowed, fd), 0)
        os.close(fd)
    call(_LANDLOCK_RESTRICT, rules, 0)
    os.close(rules)
