"""MariaDB through PyMySQL."""

from typing import Any

import pymysql
from pymysql.constants import ER

from splitbrain.databases.account import password
from splitbrain.databases.sql.client import SqlClient


class MariadbClient(SqlClient):
    driver_error = pymysql.Error
    append = (
        "INSERT INTO lists VALUES (%s, %s)"
        " ON DUPLICATE KEY UPDATE elements = CONCAT(elements, VALUES(elements))"
    )
    open_account = "INSERT IGNORE INTO accounts VALUES (%s, %s)"

    def connect(self) -> Any:
        address, port = self.host.endpoint(self.port)
        return pymysql.connect(
            host=address,
            port=port,
            user="splitbrain",
            password=password(self.host),
            database="splitbrain",
            init_command=f"SET SESSION TRANSACTION ISOLATION LEVEL {self.isolation}",
            autocommit=False,
            ssl_disabled=True,
            connect_timeout=2,
            read_timeout=5,
            write_timeout=5,
        )

    def rolled_back(self, error: Exception) -> bool:
        # InnoDB rolls back the whole of a deadlock's victim. A lock wait that times out undoes
        # only a statement, and ER_ERROR_DURING_COMMIT does not say how far the commit got.
        return error.args[:1] == (ER.LOCK_DEADLOCK,)
