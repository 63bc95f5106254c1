"""`setsockopt` and `getsockopt`. An option that the simulator does not act on is only kept."""

import socket
import struct
from select import POLLIN
from socket import SO_RCVBUF, SO_SNDBUF, SOL_SOCKET
from typing import Any

from splitbrain.cluster.simos import stream, udp
from splitbrain.cluster.simos.ports import Endpoint

# Linux doubles what is asked for, within these bounds.
_LEAST_BUFFER, _MOST_BUFFER = {SO_SNDBUF: 4608, SO_RCVBUF: 2304}, 2 * udp.BUFFER
_DEFAULTS = {
    (socket.IPPROTO_TCP, socket.TCP_KEEPIDLE): 7200,
    (socket.IPPROTO_TCP, socket.TCP_KEEPINTVL): 75,
    (socket.IPPROTO_TCP, socket.TCP_KEEPCNT): 9,
    (socket.IPPROTO_TCP, socket.TCP_MAXSEG): 1448,
    (socket.IPPROTO_IP, socket.IP_TTL): 64,
    (SOL_SOCKET, SO_SNDBUF): stream.SEND_BUFFER,
    (SOL_SOCKET, SO_RCVBUF): stream.RECEIVE_BUFFER,
}


def write(end: Endpoint, level: int, name: int, value: Any) -> None:
    value = int(value) if isinstance(value, int) else bytes(value or b"")
    if isinstance(value, bytes) and len(value) == 4:
        [value] = struct.unpack("i", value)
    if level == SOL_SOCKET and name in _LEAST_BUFFER:
        value = max(_LEAST_BUFFER[name], min(2 * value, _MOST_BUFFER))
    end.options[level, name] = value
    end.options_changed()


def read(end: Endpoint, level: int, name: int, length: int) -> int | bytes:
    facts = {
        socket.SO_ERROR: end.error,
        socket.SO_TYPE: end.kind,
        socket.SO_DOMAIN: end.family,
        socket.SO_ACCEPTCONN: end.listening,
    }
    value: int | bytes
    if level == SOL_SOCKET and name in facts:
        value = int(facts[name])
        if name == socket.SO_ERROR:
            end.error = 0
    else:
        value = end.option(name, level, _DEFAULTS.get((level, name), 0))
    packed = value if isinstance(value, bytes) else struct.pack("i", value)
    return packed.ljust(length, b"\0")[:length] if length else struct.unpack_from("i", packed)[0]


def kernel_timeout(end: Endpoint, event: int) -> float | None:
    packed = end.option(socket.SO_RCVTIMEO if event == POLLIN else socket.SO_SNDTIMEO)
    seconds, microseconds = struct.unpack("ll", packed) if packed else (0, 0)
    return seconds + microseconds / 1e6 or None
