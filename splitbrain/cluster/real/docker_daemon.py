"""Reaching a Docker daemon: local, rootless, remote or of Docker Desktop."""

import contextlib
import select
import socket
import ssl
import struct
import threading
from collections.abc import Iterator
from typing import Any

import docker
from docker.errors import APIError, DockerException

from splitbrain.errors import ClusterError

_HEADER = struct.Struct(">BxxxL")
_STDOUT = 1


def connect() -> docker.DockerClient:
    """To `DOCKER_HOST`, or else to the current context."""
    try:
        return docker.from_env(version="auto", timeout=300, max_pool_size=32)
    except Exception as error:  # each transport has errors of its own
        cause = error
        while isinstance(deeper := cause.__cause__ or cause.__context__, Exception):
            cause = deeper
        if isinstance(cause, PermissionError):
            remedy = "join the docker group"
        elif isinstance(cause, FileNotFoundError | ConnectionRefusedError):
            remedy = "start Docker, or see to DOCKER_HOST and `docker context ls`"
        else:
            raise ClusterError(
                f"the Python package docker {docker.__version__} cannot talk to the daemon: {error}"
            ) from None
        raise ClusterError(
            f"no Docker daemon answers ({cause.strerror}): {remedy}, or use --on sim"
        ) from None


@contextlib.contextmanager
def docker_errors(subject: str) -> Iterator[None]:
    try:
        yield
    except APIError as error:
        raise ClusterError(f"{subject} failed: {error.explanation or error}") from None
    except (DockerException, OSError) as error:
        raise ClusterError(f"{subject} stopped answering: {error}") from None


class AttachedStream:
    """A container's standard streams. The daemon sends two of them as one, in labelled pieces."""

    def __init__(self, attached: Any) -> None:
        # Over a Unix or plain TCP socket, the client hands out a file that wraps it.
        self._attached = attached
        self._socket = getattr(attached, "_sock", attached)
        self._socket.settimeout(None)
        self._unsorted, self._errors = bytearray(), b""
        self._using_tls = threading.Lock()

    def read(self) -> bytes:
        output = bytearray()
        while not output and (data := self._receive()):
            self._unsorted += data
            while len(self._unsorted) >= _HEADER.size:
                source, size = _HEADER.unpack_from(self._unsorted)
                if len(self._unsorted) < (end := _HEADER.size + size):
                    break
                if source == _STDOUT:
                    output += self._unsorted[_HEADER.size : end]
                else:
                    self._errors = (self._errors + self._unsorted[_HEADER.size : end])[-2000:]
                del self._unsorted[:end]
        return bytes(output)

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), 1 << 16):
            with self._using_tls:
                self._socket.sendall(data[start : start + (1 << 16)])

    def complaints(self) -> str:
        return self._errors.decode(errors="replace")

    def close(self) -> None:
        with contextlib.suppress(OSError, EOFError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _receive(self) -> bytes:
        if not isinstance(self._socket, ssl.SSLSocket):
            return bytes(self._socket.recv(1 << 18))
        # One thread must not read a TLS connection while another writes it.
        while self._socket.fileno() >= 0:
            if self._socket.pending() or select.select([self._socket], [], [], 1)[0]:
                with self._using_tls, contextlib.suppress(ssl.SSLWantReadError):
                    self._socket.setblocking(False)
                    try:
                        return self._socket.recv(1 << 18)
                    finally:
                        self._socket.setblocking(True)
        return b""
