"""The list-append and bank workloads as SQL transactions, over a DB-API driver."""

import contextlib
import random
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

from splitbrain import BlockingClient, Failed, Host, Options


class SqlClient(BlockingClient):
    """It never retries or reconnects inside an operation, and stops at the first error."""

    driver_error: ClassVar[type[Exception]]
    # Statements in the server's dialect. `append` takes a key and the text to add to its row.
    append: ClassVar[str]
    open_account: ClassVar[str]

    def __init__(self, host: Host, port: int, options: Options) -> None:
        self.host, self.port, self._options = host, port, options
        self.isolation: str = options["isolation"].replace("-", " ")
        self._connection: Any = None

    @abstractmethod
    def connect(self) -> Any:
        """A connection at `isolation`, with autocommit off."""

    @abstractmethod
    def rolled_back(self, error: Exception) -> bool:
        """Whether this answer to COMMIT says that the transaction was rolled back."""

    def setup(self) -> None:
        with self._transaction():
            self._run("CREATE TABLE IF NOT EXISTS lists (id INT PRIMARY KEY, elements TEXT)")
            self._run("CREATE TABLE IF NOT EXISTS accounts (id INT PRIMARY KEY, balance INT)")
            for account in range(self._options.get("accounts", 0)):
                self._run(self.open_account, account, self._options["opening-balance"])

    def invoke(self, f: str, value: Any) -> Any:
        with self._transaction():
            if f == "txn":
                return [self._step(*step) for step in value]
            if f == "transfer":
                self._transfer(value["from"], value["to"], value["amount"])
                return value
            rows = self._run("SELECT id, balance FROM accounts ORDER BY id")
            return {str(account): balance for account, balance in rows}

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with contextlib.suppress(self.driver_error):
                connection.close()

    def _step(self, f: str, key: int, element: int | None) -> list[Any]:
        if f == "append":
            self._run(self.append, key, f" {element}")
            return [f, key, element]
        rows = self._run("SELECT elements FROM lists WHERE id = %s", key)
        return [f, key, [int(word) for (elements,) in rows for word in elements.split()]]

    def _transfer(self, payer: int, payee: int, amount: int) -> None:
        # The sums are done here, so that only isolation keeps the total right.
        balances = {
            account: self._run("SELECT balance FROM accounts WHERE id = %s", account)[0][0] + change
            for account, change in ((payer, -amount), (payee, amount))
        }
        if balances[payer] < 0:
            raise Failed("insufficient funds")
        for account, balance in balances.items():
            self._run("UPDATE accounts SET balance = %s WHERE id = %s", balance, account)

    def _run(self, statement: str, *arguments: object) -> Sequence[Any]:
        time.sleep(random.uniform(0, 2 * self._options["think-time"]))
        with self._connection.cursor() as cursor:
            cursor.execute(statement, arguments or None)
            return cursor.fetchall() if cursor.description else ()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            if self._connection is None:
                self._connection = self.connect()
            yield
        except (self.driver_error, Failed) as error:
            # fail: COMMIT was not sent and never will be, whatever became of the last statement.
            self._abandon()
            raise Failed(_first_line(error)) from error
        try:
            self._connection.commit()
        except self.driver_error as error:
            if self.rolled_back(error):
                self._abandon()
                raise Failed(_first_line(error)) from error
            # info: the server may have committed before the connection or the server died.
            raise

    def _abandon(self) -> None:
        """Some errors undo only one statement. The rest must not commit with the next operation."""
        if self._connection is not None:
            try:
                self._connection.rollback()
            except self.driver_error:
                self.close()


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0] or type(error).__name__
