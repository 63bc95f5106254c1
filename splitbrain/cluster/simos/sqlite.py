"""SQLite does its own I/O. It must only not wait in real time, nor outlive its process."""

import _sqlite3
import contextlib
import os
import re
import weakref
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

from splitbrain.cluster.simos.cpu import as_kernel, running, system_call
from splitbrain.cluster.simos.guard import confine

_BUSY_POLL = 0.002
_SET_TIMEOUT = re.compile(r"\s*pragma\s+busy_timeout\s*[=(]\s*(\d+)", re.IGNORECASE)


def _patiently(connection: Any, call: Callable[..., Any], *args: Any) -> Any:
    machine = system_call().machine
    deadline = machine.now() + connection._simulated_timeout
    while True:
        try:
            return call(*args)
        except _sqlite3.OperationalError as error:
            busy = getattr(error, "sqlite_errorcode", None) == _sqlite3.SQLITE_BUSY
            if not busy or machine.now() >= deadline:
                raise
        running().sleep(_BUSY_POLL)


class Cursor(_sqlite3.Cursor):
    def execute(self, sql: str, parameters: Any = (), /) -> Any:
        if isinstance(sql, str) and (match := _SET_TIMEOUT.match(sql)):
            vars(self.connection)["_simulated_timeout"] = int(match[1]) / 1000
            sql = f"select {match[1]} as timeout"
        return _patiently(self.connection, super().execute, sql, parameters)

    def executemany(self, sql: str, rows: Any, /) -> Any:
        return _patiently(self.connection, super().executemany, sql, list(rows))

    def executescript(self, script: str, /) -> Any:
        # A script cannot be tried twice, so this waits until nobody else is writing.
        connection = self.connection
        connection.commit()
        with contextlib.suppress(_sqlite3.OperationalError):
            _patiently(connection, super().executescript, "begin immediate; rollback")
        return super().executescript(script)


class Connection(_sqlite3.Connection):
    def __init__(self, database: Any, timeout: float = 5.0, *args: Any, **named: Any) -> None:
        process, name = system_call(), os.fsdecode(database)
        on_disk = name not in ("", ":memory:") and not re.match("file:(:memory:|.*=memory)", name)
        path = os.path.realpath(unquote(urlsplit(name).path) if name.startswith("file:") else name)
        if on_disk and "mode=ro" not in name:
            confine(path)
        with as_kernel():
            super().__init__(database, 0, *args, **named)
            if on_disk:
                process.machine.storage.given_to_c(path)
        self._simulated_timeout = timeout
        self.create_function("random", 0, lambda: process.entropy.getrandbits(64) - 2**63)
        self.create_function("randomblob", 1, lambda size: process.entropy.randbytes(max(1, size)))
        # Closing rolls back what was not committed, as recovery would, and frees the locks.
        alive = weakref.ref(self)
        process.cleanups.append(lambda: _close(alive()))

    def cursor(self, factory: Any = Cursor) -> Any:
        return super().cursor(factory)

    def execute(self, sql: str, parameters: Any = (), /) -> Any:
        return self.cursor().execute(sql, parameters)

    def executemany(self, sql: str, rows: Any, /) -> Any:
        return self.cursor().executemany(sql, rows)

    def executescript(self, script: str, /) -> Any:
        return self.cursor().executescript(script)

    def commit(self) -> None:
        _patiently(self, super().commit)

    def __exit__(self, kind: Any, error: Any, trace: Any) -> Any:
        if kind is None:
            try:
                _patiently(self, super().commit)
            except _sqlite3.Error:
                self.rollback()
                raise
        return super().__exit__(kind, error, trace)


def _close(connection: Connection | None) -> None:
    if connection is not None:
        _sqlite3.Connection.close(connection)


def connect(database: Any, *args: Any, factory: Any = Connection, **named: Any) -> Any:
    return factory(database, *args, **named)


FAKES = {"connect": connect, "Connection": Connection, "Cursor": Cursor}
