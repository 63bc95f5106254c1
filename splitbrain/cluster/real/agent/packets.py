"""Delays, reorders and copies the packets that reach this host, by way of a netfilter queue.

Unlike netem, a queue needs no change to the host's network devices, and can leave SSH alone.
"""

import asyncio
import contextlib
import random
import socket
import struct
from collections.abc import Iterator, Mapping

from splitbrain.cluster.real.agent import rules
from splitbrain.cluster.real.agent.frames import COPY_MARK, QUEUE_CHAIN

_NETLINK_NETFILTER, _SOL_NETLINK, _NETLINK_NO_ENOBUFS, _SO_RCVBUFFORCE = 12, 270, 5, 33
_REQUEST, _ACK, _CREATE_AND_APPEND, _NESTED, _ERROR = 1, 4, 0xC00, 0x8000, 2
_PACKET, _VERDICT, _CONFIG = 0x300, 0x301, 0x302
_BATCH_BEGIN, _BATCH_END, _NEW_RULE, _NFTABLES = 16, 17, 0xA06, 10
_HEADER, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=HH")
_MOST_HELD = 1 << 16


class Packets:
    def __init__(self, table: str) -> None:
        self._table = table
        self._queue: socket.socket | None = None
        self._harms: dict[bytes, Mapping[str, float]] = {}

    async def impair(self, harms: Mapping[str, Mapping[str, float]]) -> None:
        """By the sender's address. The run's rules send its packets to `QUEUE_CHAIN`."""
        self._harms = {socket.inet_pton(_family(at), at): harm for at, harm in harms.items()}
        if self._queue is None:
            self._queue = await self._open()
            asyncio.get_running_loop().add_reader(self._queue, self._take, self._queue)

    async def _open(self) -> socket.socket:
        queue = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER)
        queue.setsockopt(_SOL_NETLINK, _NETLINK_NO_ENOBUFS, 1)
        with contextlib.suppress(PermissionError):
            queue.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 16 << 20)
        self._number = random.randrange(20_000, 60_000)
        bind, whole_packets = struct.pack(">BxH", 1, 0), struct.pack(">IB", 0xFFFF, 2)
        settings = _attributes({1: bind, 2: whole_packets, 3: struct.pack(">I", _MOST_HELD)})
        _ask(queue, _message(_CONFIG, _ACK, 0, self._number, settings), "has no netfilter queue")
        chain = f"{self._table} {QUEUE_CHAIN}"
        await rules.apply(f"add table {self._table} ; add chain {chain}")
        try:
            await rules.apply(f"add rule {chain} queue num {self._number} bypass")
        except OSError:
            self._add_the_rule_of_iptables()
        queue.setblocking(False)
        return queue

    def _add_the_rule_of_iptables(self) -> None:
        """Some kernels have only its NFQUEUE, which nft can run but has no words for."""
        bypass = struct.pack("=HHHxx", self._number, 1, 1)
        target = _attributes({1: b"NFQUEUE\0", 2: struct.pack(">I", 3), 3: bypass})
        expression = _attributes({1 | _NESTED: _attributes({1: b"target\0", 2 | _NESTED: target})})
        table, chain = (f"{name}\0".encode() for name in (self._table.split()[1], QUEUE_CHAIN))
        rule = _attributes({1: table, 2: chain, 4 | _NESTED: expression})
        batch = (
            _message(_BATCH_BEGIN, 0, 0, _NFTABLES, b"")
            + _message(_NEW_RULE, _ACK | _CREATE_AND_APPEND, 1, 0, rule)
            + _message(_BATCH_END, 0, 0, _NFTABLES, b"")
        )
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER) as kernel:
            _ask(kernel, batch, "cannot send packets to a queue")

    def _take(self, queue: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        with contextlib.suppress(BlockingIOError):
            for _ in range(256):
                message = queue.recv(1 << 17)
                length, kind = _HEADER.unpack_from(message)[:2]
                if kind != _PACKET:
                    continue
                fields = dict(_parse(message[_HEADER.size + 4 : length]))
                packet = fields[10]
                harm = self._harms.get(packet[12:16] if packet[0] >> 4 == 4 else packet[8:24])
                accept = _attributes({2: struct.pack(">I", 1) + fields[1][:4]})
                verdict = _message(_VERDICT, 0, 0, self._number, accept)
                loop.call_later(_delay(harm) if harm else 0, queue.send, verdict)
                if harm and random.random() < harm["duplication"]:
                    loop.call_later(_delay(harm), _receive_again, packet)


def _delay(harm: Mapping[str, float]) -> float:
    return harm["delay"] + harm["jitter"] * random.random()


def _receive_again(packet: bytes) -> None:
    """It is addressed to this host, so it goes no further than the loopback device."""
    family, to = (
        (socket.AF_INET, packet[16:20]) if packet[0] >> 4 == 4 else (socket.AF_INET6, packet[24:40])
    )
    with (
        contextlib.suppress(OSError),
        socket.socket(family, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw,
    ):
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, COPY_MARK)
        raw.sendto(packet, (socket.inet_ntop(family, to), 0))


def _family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _message(kind: int, flags: int, family: int, resource: int, body: bytes) -> bytes:
    body = struct.pack(">BxH", family, resource) + body
    return _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body


def _attributes(values: Mapping[int, bytes]) -> bytes:
    return b"".join(
        _ATTRIBUTE.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in values.items()
    )


def _parse(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        yield kind & 0x3FFF, data[4:length]
        data = data[length + -length % 4 :]


def _ask(kernel: socket.socket, request: bytes, complaint: str) -> None:
    kernel.send(request)
    answer = kernel.recv(1 << 16)
    if _HEADER.unpack_from(answer)[1] != _ERROR or any(answer[_HEADER.size : _HEADER.size + 4]):
        raise OSError(f"its kernel {complaint}")
