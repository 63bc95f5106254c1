"""TLS on a blocking socket. OpenSSL cannot read a simulated one, so it gets the bytes in memory."""

import _ssl
import weakref
from collections.abc import Callable
from typing import Any

from splitbrain.cluster.simos.sockets import Socket


class Session:
    """Stands in for `_ssl._SSLSocket`."""

    def __init__(self, context: Any, sock: Any, server_side: bool, name: Any, **named: Any) -> None:
        self._socket = weakref.ref(sock)
        self._incoming, self._outgoing = _ssl.MemoryBIO(), _ssl.MemoryBIO()
        self._unsent = self._record = b""
        self._engine = context._wrap_bio(self._incoming, self._outgoing, server_side, name, **named)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def do_handshake(self) -> None:
        self._drive(self._engine.do_handshake)

    def read(self, *args: Any) -> Any:
        return self._drive(self._engine.read, *args)

    def write(self, data: Any) -> Any:
        self._flush()
        if self._unsent:
            raise _ssl.SSLWantWriteError(
                _ssl.SSL_ERROR_WANT_WRITE, "The operation did not complete"
            )
        return self._drive(self._engine.write, data)

    def shutdown(self) -> Any:
        self._drive(self._engine.shutdown)
        return self._socket()

    def _drive(self, step: Callable[..., Any], *args: Any) -> Any:
        while True:
            try:
                done = step(*args)
            except _ssl.SSLWantReadError:
                self._flush()
                if not self._fill():
                    raise
            except _ssl.SSLError:
                self._flush()
                raise
            else:
                self._flush()
                return done

    def _flush(self) -> None:
        self._unsent += self._outgoing.read()
        sock: Any = self._socket()
        try:
            while self._unsent:
                data, self._unsent = self._unsent, b""
                try:
                    data = data[Socket.send(sock, data) :]
                finally:
                    self._unsent = data + self._unsent
        except BlockingIOError:
            pass

    def _fill(self) -> bool:
        """One record at most, so that what is left keeps the socket readable."""
        sock: Any = self._socket()
        try:
            data = Socket.recv(sock, self._wanted())
        except BlockingIOError:
            return False
        if not data:
            self._incoming.write_eof()
        else:
            self._record += data
            self._incoming.write(data)
        return True

    def _wanted(self) -> int:
        record = self._record
        size = 5 + int.from_bytes(record[3:5]) if len(record) >= 5 else 5
        if len(record) >= 5 and len(record) == size:
            self._record, size = b"", 5
        return size - len(self._record)


def wrap_socket(context: Any, sock: Any, server_side: bool, name: Any = None, **named: Any) -> Any:
    return Session(context, sock, server_side, name, **named)
