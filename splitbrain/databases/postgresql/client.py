"""PostgreSQL through psycopg."""

from typing import Any

import psycopg

from splitbrain.databases.account import password
from splitbrain.databases.sql.client import SqlClient

# Not all of class 40: its 40003 is statement_completion_unknown.
_ROLLED_BACK = {
    "40001",  # serialization_failure: the manual says to run the whole transaction again
    "40P01",  # deadlock_detected: this transaction was aborted so that the others can go on
}


class PostgresqlClient(SqlClient):
    driver_error = psycopg.Error
    append = (
        "INSERT INTO lists VALUES (%s, %s)"
        " ON CONFLICT (id) DO UPDATE SET elements = lists.elements || excluded.elements"
    )
    open_account = "INSERT INTO accounts VALUES (%s, %s) ON CONFLICT DO NOTHING"

    def connect(self) -> Any:
        address, port = self.host.endpoint(self.port)
        connection = psycopg.connect(
            host=address,
            hostaddr=address,
            port=port,
            user="splitbrain",
            password=password(self.host),
            dbname="postgres",
            sslmode="disable",
            gssencmode="disable",
            connect_timeout=2,
            tcp_user_timeout=5000,
            autocommit=False,
        )
        connection.isolation_level = psycopg.IsolationLevel[
            self.isolation.upper().replace(" ", "_")
        ]
        return connection

    def rolled_back(self, error: Exception) -> bool:
        return isinstance(error, psycopg.Error) and error.sqlstate in _ROLLED_BACK
