"""Name lookup. A machine knows the nodes' names and `localhost`, and asks nobody."""

import _socket
import errno
from _socket import AF_INET, AF_INET6, AI_CANONNAME, AI_NUMERICHOST, AI_NUMERICSERV
from typing import Any

from splitbrain.cluster.simos.cpu import running
from splitbrain.cluster.simos.network import ANY, ANY6, LOOPBACK, LOOPBACK6, is_loopback

_MAPPED = "::ffff:"


def resolve(host: str | bytes, family: int = AF_INET) -> str:
    """The address as the kernel keeps it: an IPv4 one is plain, also on an IPv6 socket."""
    name = host.decode() if isinstance(host, bytes | bytearray) else host
    if not isinstance(name, str):
        raise TypeError(f"str, bytes or bytearray expected, not {type(host).__name__}")
    network = running().process.machine.kernel.network
    if name in network.machines and family == AF_INET:
        return name
    if name in ("", "<broadcast>"):
        return "255.255.255.255" if name else ANY6 if family == AF_INET6 else ANY
    found: str = getaddrinfo(name, None, family)[0][4][0]
    return found.removeprefix(_MAPPED) if "." in found else found


def shown(address: tuple[str, int], family: int) -> tuple[Any, ...]:
    host, port = address
    if family == AF_INET6:
        return (host if ":" in host else _MAPPED + host, port, 0, 0)
    return address


def getaddrinfo(
    host: Any, port: Any, family: int = 0, type: int = 0, proto: int = 0, flags: int = 0
) -> list[Any]:
    name = host.decode() if isinstance(host, bytes) else host
    if isinstance(name, str) and not flags & AI_NUMERICHOST:
        host = _known(name.lower().rstrip("."), family) or name
    if isinstance(port, str) and port and not port.isdigit() and not flags & AI_NUMERICSERV:
        try:
            port = _socket.getservbyname(port)
        except OSError:
            raise _socket.gaierror(_socket.EAI_SERVICE, "Servname not supported") from None
    # With these flags, and one family at a time, the C library only parses.
    plain = flags & ~(_socket.AI_ADDRCONFIG | AI_CANONNAME) | AI_NUMERICHOST
    families = (family,) if family or host is not None else (AF_INET, AF_INET6)
    if isinstance(host, str) and host.isascii():
        host = host.encode()
    found = [
        entry
        for each in families
        for entry in _socket.getaddrinfo(host, port, each, type, proto, plain)
    ]
    if flags & AI_CANONNAME:
        found[0] = (*found[0][:3], name, found[0][4])
    return found


def gethostname() -> str:
    return running().process.machine.name


def gethostbyname(host: str) -> str:
    return resolve(host)


def gethostbyname_ex(host: str) -> tuple[str, list[str], list[str]]:
    return host, [], [resolve(host)]


def gethostbyaddr(host: str) -> tuple[str, list[str], list[str]]:
    address = resolve(host, 0)
    machines = running().process.machine.kernel.network.machines
    if address not in machines and not is_loopback(address):
        raise _socket.herror(errno.EPERM, "Unknown host")
    return machines[address].name if address in machines else "localhost", [], [address]


def getnameinfo(address: tuple[Any, ...], flags: int) -> tuple[str, str]:
    host, port = address[:2]
    if not flags & _socket.NI_NUMERICHOST:
        try:
            host = gethostbyaddr(host)[0]
        except _socket.herror:
            if flags & _socket.NI_NAMEREQD:
                raise _socket.gaierror(_socket.EAI_NONAME, "Name or service not known") from None
    return host, str(port)


def _known(name: str, family: int) -> str | None:
    if name == "localhost":
        return LOOPBACK6 if family == AF_INET6 else LOOPBACK
    machines = running().process.machine.kernel.network.machines.values()
    return next((each.address for each in machines if each.name.lower() == name), None)
