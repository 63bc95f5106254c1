"""Socket addresses, between the forms that programs use and the one that the kernel keeps."""

import errno
import operator
import os
from socket import AF_INET, AF_UNIX
from typing import Any

from splitbrain.cluster.simos import names
from splitbrain.cluster.simos.descriptors import failure
from splitbrain.cluster.simos.network import ANY, ANY6, LOOPBACK, LOOPBACK6
from splitbrain.cluster.simos.ports import Address, Endpoint


def bind(end: Endpoint, given: Any) -> None:
    address = _parsed(end, given)
    if _is_a_file(address):
        try:
            # A plain file stands in, which stays behind as the socket's own would.
            os.close(os.open(address[1], os.O_CREAT | os.O_EXCL | os.O_WRONLY))
        except FileExistsError:
            raise failure(errno.EADDRINUSE) from None
        for stale in end.machine.ports.at(end.kind, address):
            end.machine.ports.leave(stale)
    end.machine.ports.bind(end, address)


def of_peer(end: Endpoint, given: Any) -> Address:
    host, port = address = _parsed(end, given)
    if _is_a_file(address) and not os.path.exists(port):
        raise failure(errno.ENOENT)
    return {ANY: LOOPBACK, ANY6: LOOPBACK6}.get(host, host), port


def shown(end: Any, address: Address | None) -> Any:
    if address is None:
        return None
    return address[1] or "" if end.family == AF_UNIX else names.shown(address, end.family)


def _parsed(end: Endpoint, given: Any) -> Address:
    if end.family == AF_UNIX:
        path = os.fsdecode(given)
        return "", path if path.startswith("\0") else os.path.abspath(path)
    if not isinstance(given, tuple) or not 2 <= len(given) <= (2 if end.family == AF_INET else 4):
        raise TypeError(f"AF_INET address must be a pair (host, port), not {type(given).__name__}")
    port = operator.index(given[1])
    if not 0 <= port <= 65535:
        raise OverflowError("port must be 0-65535.")
    return names.resolve(given[0], end.family), port


def _is_a_file(address: Address) -> bool:
    return isinstance(address[1], str) and not address[1].startswith("\0")
