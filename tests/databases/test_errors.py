"""Which errors each client calls `fail`, against stand-ins for the servers."""

import contextlib
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler
from socketserver import StreamRequestHandler, ThreadingTCPServer
from types import SimpleNamespace
from unittest.mock import MagicMock

import psycopg
import pymysql
import pytest
import redis

from splitbrain import Failed
from splitbrain.databases.etcd.client import EtcdClient
from splitbrain.databases.etcd.member import Member
from splitbrain.databases.mariadb.client import MariadbClient
from splitbrain.databases.postgresql.client import PostgresqlClient
from splitbrain.databases.redis import client as redis_client
from splitbrain.databases.redis.sentinels import Opinion, Sentinels

HOST = SimpleNamespace(
    endpoint=lambda port: ("127.0.0.1", port), address="127.0.0.1", run_id="test"
)
APPEND = ("txn", [["append", 1, 1]])


def outcome(client, f, value):
    try:
        client.invoke(f, value)
    except Failed:
        return "fail"
    except (OSError, psycopg.Error, pymysql.Error, redis.RedisError):
        return "info"
    return "ok"


@contextlib.contextmanager
def serving(handler):
    with ThreadingTCPServer((HOST.address, 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.fixture
def closed_port():
    with socket.socket() as holder:
        holder.bind((HOST.address, 0))
        yield holder.getsockname()[1]


def sql_client(kind, port=0):
    return kind(HOST, port, {"isolation": "serializable", "think-time": 0})


def mocked(kind):
    client, connection = sql_client(kind), MagicMock()
    client.connect = MagicMock(return_value=connection)
    return client, connection, connection.cursor().__enter__()


SQL_ERRORS = [
    (PostgresqlClient, psycopg.errors.SerializationFailure(), "fail"),
    (PostgresqlClient, psycopg.errors.DeadlockDetected(), "fail"),
    (PostgresqlClient, psycopg.errors.StatementCompletionUnknown(), "info"),
    (PostgresqlClient, psycopg.errors.AdminShutdown(), "info"),
    (PostgresqlClient, psycopg.OperationalError("server closed the connection"), "info"),
    (MariadbClient, pymysql.OperationalError(1213, "deadlock"), "fail"),
    (MariadbClient, pymysql.OperationalError(1205, "lock wait timeout"), "info"),
    (MariadbClient, pymysql.OperationalError(1180, "error during COMMIT"), "info"),
    (MariadbClient, pymysql.OperationalError(2013, "lost connection"), "info"),
    (MariadbClient, pymysql.InterfaceError(), "info"),
]


@pytest.mark.parametrize(("kind", "error", "expected"), SQL_ERRORS)
def test_an_error_at_commit_fails_only_if_it_means_a_rollback(kind, error, expected):
    client, connection, _ = mocked(kind)
    connection.commit.side_effect = error
    assert outcome(client, *APPEND) == expected
    assert connection.commit.call_count == 1


@pytest.mark.parametrize(("kind", "error"), [case[:2] for case in SQL_ERRORS])
def test_an_error_before_commit_fails_and_is_rolled_back(kind, error):
    client, connection, cursor = mocked(kind)
    cursor.execute.side_effect = error
    assert outcome(client, *APPEND) == "fail"
    assert connection.rollback.called and not connection.commit.called


def test_a_connection_that_cannot_roll_back_is_not_used_again():
    client, connection, cursor = mocked(MariadbClient)
    lost = pymysql.OperationalError(2013, "lost connection")
    cursor.execute.side_effect, connection.rollback.side_effect = [lost, None], lost
    assert [outcome(client, *APPEND) for _ in range(2)] == ["fail", "ok"]
    assert connection.close.call_count == 1 and client.connect.call_count == 2


def test_an_overdraft_fails_before_any_update():
    client, connection, cursor = mocked(PostgresqlClient)
    cursor.fetchall.return_value = [(3,)]
    assert outcome(client, "transfer", {"from": 0, "to": 1, "amount": 4}) == "fail"
    assert cursor.execute.call_count == 2 and connection.rollback.called


@pytest.mark.parametrize("kind", [PostgresqlClient, MariadbClient])
def test_an_sql_server_that_is_down_fails(kind, closed_port):
    assert outcome(sql_client(kind, closed_port), *APPEND) == "fail"


def etcd_client(port):
    return EtcdClient(Member(HOST.address, port, timeout=5), serializable=False)


@pytest.mark.parametrize(
    ("status", "body", "operation", "expected"),
    [
        (200, {"succeeded": True}, ("cas", [1, [1, 2]]), "ok"),
        (200, {"header": {}}, ("cas", [1, [1, 2]]), "fail"),
        (503, {"error": "etcdserver: request timed out"}, ("write", [1, 1]), "info"),
        (503, {"error": "etcdserver: leader changed"}, ("cas", [1, [1, 2]]), "info"),
        (503, {"error": "connection refused"}, ("write", [1, 1]), "info"),
        (None, None, ("write", [1, 1]), "info"),
        (None, None, ("read", [1, None]), "fail"),
        (None, None, APPEND, "fail"),
    ],
)
def test_etcd_is_asked_once_and_its_answer_sorted(status, body, operation, expected):
    requests = []

    class Gateway(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append(self.rfile.read(int(self.headers["Content-Length"])))
            if status:
                self.send_response_only(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

    with serving(Gateway) as port, contextlib.closing(etcd_client(port)) as client:
        assert outcome(client, *operation) == expected
    assert len(requests) == 1


def test_a_write_to_an_etcd_that_is_down_fails(closed_port):
    assert outcome(etcd_client(closed_port), "write", [1, 1]) == "fail"


@pytest.fixture
def redis_at(monkeypatch):
    def client(port):
        monkeypatch.setattr(redis_client, "SERVER_PORT", port)
        monkeypatch.setattr(Sentinels, "opinions", lambda _: [Opinion(0, HOST.address, 0)])
        return contextlib.closing(redis_client.RedisClient({HOST.address: HOST}))

    return client


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (b":1\r\n", "ok"),
        (b"-READONLY You can't write against a read only replica.\r\n", "fail"),
        (b"-LOADING Redis is loading the dataset in memory\r\n", "fail"),
        (b"-ERR something else\r\n", "info"),
        (b"", "info"),
    ],
)
def test_redis_is_asked_once_and_its_answer_sorted(redis_at, answer, expected):
    commands = []

    class Server(StreamRequestHandler):
        def handle(self):
            while header := self.rfile.readline():
                lines = [self.rfile.readline().strip() for _ in range(2 * int(header[1:]))]
                commands.append(lines[1])
                if lines[1] == b"SADD":
                    self.wfile.write(answer)
                    return
                self.wfile.write(b"+OK\r\n")

    with serving(Server) as port, redis_at(port) as client:
        assert outcome(client, "add", 1) == expected
    assert commands.count(b"SADD") == 1


def test_an_add_to_a_redis_that_is_down_fails(redis_at, closed_port):
    with redis_at(closed_port) as client:
        assert outcome(client, "add", 1) == "fail"


def test_reads_follow_the_latest_failover_and_need_a_majority():
    sentinels = Sentinels([HOST] * 3)
    sentinels.opinions = lambda: [Opinion(0, "old", 2), Opinion(1, "new", 2)]
    assert (sentinels.nearest_primary(), sentinels.newest_primary()) == ("old", "new")
    sentinels.opinions = lambda: [Opinion(0, "old", 2)]
    with pytest.raises(Failed, match="majority"):
        sentinels.newest_primary()
