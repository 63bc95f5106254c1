"""Hashes objects by the order in which they are first hashed, and not by their address.

Otherwise a set of tasks, sockets or connections would have another order in each run. This changes
the C slot, since a `__hash__` that Python code could see would mislead dataclasses and mixins.
"""

import ctypes
import gc
import itertools
import types
import weakref
from typing import Any

from splitbrain.cluster.simos.cpu import CPU
from splitbrain.errors import ClusterError

_WORD = ctypes.sizeof(ctypes.c_void_p)
# Where a type keeps its hash function, and where a slot's descriptor keeps what it wraps.
_IN_TYPE, _IN_DESCRIPTOR = 15 * _WORD, 6 * _WORD
_TP_HASH = 59
_SCATTER = 0x9E3779B97F4A7C15

_outside_any_process = itertools.count()
_hashes: dict[int, int] = {}
_holders: dict[int, object] = {}


class _Reference(weakref.ref[Any]):
    __slots__ = ("address",)
    address: int


def _forget(reference: _Reference) -> None:
    del _hashes[reference.address], _holders[reference.address]


def _hash(thing: object) -> int:
    address = id(thing)
    if (found := _hashes.get(address)) is not None:
        return found
    if CPU.thread is None:
        serial = next(_outside_any_process)
    else:
        process = CPU.thread.process
        process.hashed += 1
        serial = process.hashed + (process.pid << 32)
    try:
        reference = _Reference(thing, _forget)
        reference.address = address
        _holders[address] = reference
    except TypeError:
        # Kept alive, so that nothing else gets its address and with it its hash.
        _holders[address] = thing
    found = _hashes[address] = (serial * _SCATTER >> 20) % (1 << 60)
    return found


_HashFunction = ctypes.PYFUNCTYPE(ctypes.c_ssize_t, ctypes.py_object)
_of_object = _HashFunction(_hash)
_of_method = _HashFunction(lambda method: _hash(method.__self__) ^ _hash(method.__func__))


def install() -> None:
    """It holds for classes that are defined from now on, and for functions and coroutines."""
    get_slot = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)(
        ("PyType_GetSlot", ctypes.pythonapi)
    )
    plain = (types.FunctionType, types.CoroutineType, types.GeneratorType, types.AsyncGeneratorType)
    changes: list[tuple[int, type, Any]] = [
        (id(vars(object)["__hash__"]) + _IN_DESCRIPTOR, object, _of_object)
    ]
    changes += [(id(kind) + _IN_TYPE, kind, _of_object) for kind in plain]
    changes.append((id(types.MethodType) + _IN_TYPE, types.MethodType, _of_method))
    # What exists already may be a key somewhere, and keeps its hash.
    for thing in gc.get_objects():
        if type(thing) in plain:
            _hashes[id(thing)], _holders[id(thing)] = hash(thing), thing
    for address, kind, function in changes:
        slot = ctypes.c_void_p.from_address(address)
        if slot.value != get_slot(kind, _TP_HASH):
            raise ClusterError(
                "this Python lays out its types in a way that the simulator does not know"
            )
        slot.value = ctypes.cast(function, ctypes.c_void_p).value
