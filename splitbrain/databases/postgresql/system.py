"""Sets up and starts a PostgreSQL server."""

from collections.abc import Mapping, Sequence

from splitbrain import BlockingClient, Host, Option, Options
from splitbrain.databases.account import AS_NOBODY, hand_over_data, password
from splitbrain.databases.sql.system import SqlSystem

_PROGRAMS = "/usr/lib/postgresql/15/bin"
_CLUSTER = "data/cluster"
# A killed server leaves one System V segment, which the seventh line of its lock file names.
_FREE_SEGMENT = f"""
set -- $(sed -n 7p {_CLUSTER}/postmaster.pid 2>/dev/null)
[ -z "$2" ] || ipcrm -m "$2" || true
"""


class Postgresql(SqlSystem):
    """PostgreSQL 15, one server."""

    packages = ("postgresql-15",)
    options = {
        **SqlSystem.options,
        "synchronous_commit": Option(
            "on", "With off, a commit is answered before its sync.", ("on", "off")
        ),
    }
    port = 25432
    extra, driver = "postgresql", "psycopg"
    models = {"repeatable-read": "snapshot-isolation"}

    def configure(self, host: Host, hosts: Mapping[str, Host], options: Options) -> None:
        host.write("data/password", password(host), 0o600)
        host.write("data/hba.conf", "host all all all scram-sha-256\n")
        hand_over_data(host)
        host.run(
            *AS_NOBODY,
            f"{_PROGRAMS}/initdb",
            f"--pgdata={_CLUSTER}",
            "--username=splitbrain",
            "--pwfile=data/password",
            "--auth=scram-sha-256",
            "--no-locale",
            "--encoding=UTF8",
            # The harness syncs all that `configure` leaves.
            "--no-sync",
        )

    def commands(
        self, host: Host, hosts: Mapping[str, Host], options: Options
    ) -> Sequence[Sequence[str]]:
        settings = {
            "listen_addresses": host.address,
            "port": self.port,
            "hba_file": f"{host.directory}/data/hba.conf",
            "synchronous_commit": options["synchronous_commit"],
            "max_connections": 200,
            # These two would otherwise leave files outside the directory.
            "unix_socket_directories": "",
            "dynamic_shared_memory_type": "mmap",
            # After a crash, one flush instead of one for each of a thousand files.
            "recovery_init_sync_method": "syncfs",
            # Deadlocks are common here, and by default each holds its rows for a second.
            "deadlock_timeout": "50ms",
            "lock_timeout": "1s",
        }
        flags = [f"--{name}={value}" for name, value in settings.items()]
        return [[*AS_NOBODY, f"{_PROGRAMS}/postgres", "-D", _CLUSTER, *flags]]

    def stop(self, host: Host) -> None:
        host.run(*AS_NOBODY, "sh", "-c", _FREE_SEGMENT)

    def client(self, host: Host, hosts: Mapping[str, Host], options: Options) -> BlockingClient:
        from splitbrain.databases.postgresql.client import PostgresqlClient

        return PostgresqlClient(host, self.port, options)
