"""Sets up and starts a MariaDB server."""

from collections.abc import Mapping, Sequence
from hashlib import sha1

from splitbrain import BlockingClient, Host, Option, Options
from splitbrain.databases.account import AS_NOBODY, hand_over_data, password
from splitbrain.databases.sql.system import SqlSystem

# mariadb-install-db needs the client's package too, and makes accounts that nothing here uses.
_BOOTSTRAP = 'cat data/first.sql /usr/share/mysql/mysql_system_tables.sql data/last.sql | "$@"'
_FLUSH = "innodb_flush_log_at_trx_commit"
_FIRST = "CREATE DATABASE mysql;\nUSE mysql;\n"
_LAST = """
FLUSH PRIVILEGES;
CREATE DATABASE splitbrain;
CREATE USER splitbrain IDENTIFIED BY PASSWORD '{hashed}';
GRANT ALL ON splitbrain.* TO splitbrain;
"""


class Mariadb(SqlSystem):
    """MariaDB 10.11 with InnoDB, one server."""

    packages = ("mariadb-server-core",)
    options = {
        **SqlSystem.options,
        _FLUSH: Option("1", "With 0 or 2, the log is synced once a second.", ("1", "0", "2")),
    }
    port = 23306
    extra, driver = "mariadb", "pymysql"

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        # The hash, because a statement that fails is quoted in the error.
        hashed = "*" + sha1(sha1(password(host).encode()).digest()).hexdigest().upper()
        host.write("data/password", password(host), 0o600)
        host.write("data/first.sql", _FIRST)
        host.write("data/last.sql", _LAST.format(hashed=hashed), 0o600)
        host.run("mkdir", "data/server", "data/tmp")
        hand_over_data(host)
        host.run("sh", "-c", _BOOTSTRAP, "sh", *_server(host), "--bootstrap")

    def commands(
        self, host: Host, hosts: Mapping[str, Host], options: Options
    ) -> Sequence[Sequence[str]]:
        listening = f"--bind-address={host.address}", f"--port={self.port}"
        return [[*_server(host), *listening, f"--{_FLUSH}={options[_FLUSH]}"]]

    def client(self, host: Host, hosts: Mapping[str, Host], options: Options) -> BlockingClient:
        from splitbrain.databases.mariadb.client import MariadbClient

        return MariadbClient(host, self.port, options)


def _server(host: Host) -> list[str]:
    data = f"{host.directory}/data"
    return [
        *AS_NOBODY,
        "/usr/sbin/mariadbd",
        "--no-defaults",
        f"--datadir={data}/server",
        f"--tmpdir={data}/tmp",
        f"--socket={data}/socket",
        f"--pid-file={data}/pid",
        "--skip-name-resolve",
        "--max-connections=200",
        "--innodb-log-file-size=16M",
        "--innodb-lock-wait-timeout=1",
        # The kernel ends a killed process's io_uring later, and a restart could race with it.
        "--innodb-use-native-aio=0",
    ]
