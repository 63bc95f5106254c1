"""Moves the wall clock of single processes, whatever their language, on x86-64.

Programs read the time through the vDSO, a small library that the kernel maps into each of them. A
write through /proc/PID/mem gives one process a copy of its own, in which the three functions jump
to the code below. Time namespaces would not do, since they cannot move the wall clock.
"""

import contextlib
import platform
import struct
import time
from collections.abc import Mapping
from functools import cache

_CODE = bytes.fromhex(
    # clock_gettime: clocks other than REALTIME, its COARSE and ALARM forms and TAI go to `plain`
    "83ff0b 771b b821090000 0fa3f8 7311"  # cmp edi,11; ja; mov eax,0x921; bt eax,edi; jnc
    "56 e84f000000 5e 488906 48895608"  # push rsi; call now; pop rsi; [rsi]=rax; [rsi+8]=rdx
    "31c0 c3"  # return 0
    # plain:
    "b8e4000000 0f05 c3"  # return the system call clock_gettime
    # gettimeofday, at 0x28: the system call fills in the time zone
    "57 b860000000 0f05 31ff e82d000000"  # push rdi; gettimeofday; xor edi,edi; call now
    "5f 4885ff 7412 488907"  # pop rdi; if rdi: [rdi]=rax
    "89d0 31d2 b9e8030000 f7f1 48894708"  # [rdi+8]=edx/1000
    "31c0 c3"  # return 0
    # time, at 0x52:
    "57 31ff e80a000000 5f"  # push rdi; xor edi,edi; call now; pop rdi
    "4885ff 7403 488907 c3"  # if rdi: [rdi]=rax; return rax
    # now: the false time of the clock in edi, as seconds in rax and nanoseconds in rdx
    "6a00 6a00 4889e6 b8e4000000 0f05"  # the system call clock_gettime, onto the stack
    "4158 58 4d69c000ca9a3b 4901c0"  # r8 = seconds * 10**9 + nanoseconds
    "4c89c0 482b053f000000 4989c1"  # r9 = rax = r8 - since
    "48f72d3d000000 480facd020 4901c0"  # r8 += rax * drift >> 32
    "4c030536000000"  # r8 += offset
    "4c89c8 4899 48f73d3a000000"  # rax = r9 / period
    "a801 7507 4c030527000000"  # if rax is even: r8 += strobe
    "4c89c0 31d2 b900ca9a3b 48f7f1 c3 cc"  # return divmod(r8, 10**9)
)
# They follow the code: since, drift, offset, strobe, period.
_SETTINGS = struct.Struct("<5q")
_ENTRIES = {b"__vdso_clock_gettime": 0x00, b"__vdso_gettimeofday": 0x28, b"__vdso_time": 0x52}
_JUMP = struct.Struct("<Bi")
_SIZE = len(_CODE) + _SETTINGS.size


def settings_for(skew: Mapping[str, float] | None) -> bytes:
    if skew is None:
        return _SETTINGS.pack(0, 0, 0, 0, 1)
    offset, strobe, period = (round(skew[name] * 1e9) for name in ("offset", "strobe", "period"))
    return _SETTINGS.pack(time.time_ns(), round(skew["drift"] * 2**32), offset, strobe, period or 1)


def update(pid: int, settings: bytes | None) -> bool:
    """Whether the process has our code. If so, it gets `settings`."""
    _, end = _vdso_of(pid)
    with open(f"/proc/{pid}/mem", "r+b", buffering=0) as memory:
        memory.seek(end - _SIZE)
        if memory.read(len(_CODE)) != _CODE:
            return False
        memory.write(settings or b"")
    return True


def patch(pid: int, settings: bytes, places: list[int]) -> bool:
    """For a stopped process whose threads are at `places`. False if one is in the way."""
    (start, end), (pristine, entries) = _vdso_of(pid), _own_vdso()
    if any(0 < place - start - entry < _JUMP.size for place in places for entry in entries):
        return False
    with open(f"/proc/{pid}/mem", "r+b", buffering=0) as memory:
        memory.seek(start)
        if memory.read(end - start) != pristine:
            raise OSError("it is not a 64-bit process")
        memory.seek(end - _SIZE)
        memory.write(_CODE + settings)
        for entry, target in entries.items():
            memory.seek(start + entry)
            memory.write(_JUMP.pack(0xE9, len(pristine) - _SIZE + target - entry - _JUMP.size))
    return True


def _vdso_of(pid: int | str) -> tuple[int, int]:
    with open(f"/proc/{pid}/maps", "rb") as maps:
        for line in maps:
            if line.endswith(b"[vdso]\n"):
                start, end = line.split()[0].split(b"-")
                return int(start, 16), int(end, 16)
    # A zombie, or a process in the middle of an exec.
    raise ProcessLookupError


@cache
def _own_vdso() -> tuple[bytes, dict[int, int]]:
    """Its bytes, and where in our code each function's first byte must lead."""
    image, entries = b"", {}
    with (
        contextlib.suppress(ProcessLookupError),
        open("/proc/self/mem", "rb", buffering=0) as memory,
    ):
        start, end = _vdso_of("self")
        memory.seek(start)
        image = memory.read(end - start)
    if platform.machine() != "x86_64" or not image or any(image[-_SIZE:]):
        raise OSError("this machine has no x86-64 vDSO with room to spare")
    [table], [size, count] = (
        struct.unpack_from("<Q", image, 40),
        struct.unpack_from("<2H", image, 58),
    )
    sections = [struct.unpack_from("<4xI16xQQI", image, table + n * size) for n in range(count)]
    _, symbols, length, names = next(each for each in sections if each[0] == 11)  # SHT_DYNSYM
    for name, address in struct.iter_unpack("<I4xQ8x", image[symbols : symbols + length]):
        word = image[sections[names][1] + name :].partition(b"\0")[0]
        if word in _ENTRIES:
            entries[address] = _ENTRIES[word]
    return image, entries
