"""Opens the warehouse, brings its tables up to date, and hands out transactions."""

import os
import re
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.engine.interfaces import DBAPIConnection
from sqlalchemy.exc import DBAPIError

from lgd_models.config.urls import redact
from lgd_models.errors import LgdError, Refused, Unavailable, UsageError

MIGRATIONS = Path(__file__).parent / "migrations"
SQLITE_WAIT_SECONDS = 600
SQLITE_DRIVERS = ("sqlite", "sqlite+pysqlite")
# SQLSTATE classes: connection, rolled back, out of resources, lock not available, shut down, I/O.
PASSING_STATES = ("08", "40", "53", "55", "57", "58")
CONNECT_SECONDS = 30
RIGHTS = (
    "A night needs a user who owns the warehouse's tables and may create more in their schema or, on "
    "SQLite, who may write to the file and its folder."
)
NEEDS_UTF8 = "Give the warehouse a database made with ENCODING 'UTF8'."


class Warehouse:
    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)

    @classmethod
    def open(cls, url: sa.URL) -> "Warehouse":
        """Creates the warehouse, or migrates it, where that is needed."""
        warehouse = cls(url)
        if not warehouse.is_sqlite:
            warehouse = warehouse._in_one_schema()
        with warehouse.read() as connection:
            up_to_date = warehouse._is_up_to_date(connection)
        if not up_to_date:
            with warehouse.write(lock="schema") as connection:
                if not warehouse._is_up_to_date(connection):
                    _migrate(connection)
        return warehouse

    def __str__(self) -> str:
        return redact(self.url.render_as_string(hide_password=True))

    def close(self) -> None:
        self._engine.dispose()
        if self.is_sqlite:
            _leave_log_for_readers(Path(str(self.url.database)))

    def schema(self) -> str | None:
        """None on SQLite."""
        if self.is_sqlite:
            return None
        with self.read() as connection:
            return str(connection.scalar(sa.select(sa.func.current_schema())))

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection that sees one state of the warehouse throughout, and never waits for a writer."""
        with self.faults(), self._engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            )
            yield connection

    @contextmanager
    def write(self, lock: str | None = None) -> Iterator[sa.Connection]:
        """One transaction. Those that name the same lock take turns; on SQLite all do."""
        with self.faults(), self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock is not None:
                connection.execute(
                    sa.select(sa.func.pg_advisory_xact_lock(zlib.crc32(f"lgd {lock}".encode())))
                )
            yield connection

    @contextmanager
    def autocommit(self) -> Iterator[sa.Connection]:
        """For the statements that PostgreSQL does not run inside a transaction."""
        with self.faults(), self._engine.connect() as connection:
            yield connection.execution_options(isolation_level="AUTOCOMMIT")

    @contextmanager
    def faults(self) -> Iterator[None]:
        """Turns the faults that an operator can mend into errors that say how."""
        try:
            yield
        except Exception as error:
            explained = self._explained(error.orig if isinstance(error, DBAPIError) else error)
            if explained is None:
                raise
            raise explained from None

    def _in_one_schema(self) -> "Warehouse":
        """With several on the search_path, the one that has the warehouse, or else the first.

        Otherwise tables would be made in one schema and found in another.
        """
        with self.read() as connection:
            path, own = connection.exec_driver_sql(
                "SELECT current_schemas(false)::text[], COALESCE((SELECT relnamespace::regnamespace::text "
                "FROM pg_class WHERE oid = to_regclass('lgd_runs')), quote_ident(current_schema()))"
            ).one()
        if len(path) < 2:
            return self
        self.close()
        given = self.url.query.get("options") or os.environ.get("PGOPTIONS", "")
        pinned = re.sub(r"[\s\\]", r"\\\g<0>", own)
        return Warehouse(self.url.update_query_dict({"options": f"{given} -c search_path={pinned}".strip()}))

    def _explained(self, error: BaseException | None) -> LgdError | None:
        if not type(error).__module__.startswith(("sqlite3", "psycopg", "adbc_driver")):
            return None
        cause = redact(" ".join(str(error).split())).rstrip(".")
        state = getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", None) or ""
        if state.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "XX001", "XX002")):
            return Refused(f"The warehouse {self} is damaged: {cause}. Restore it from a backup.")
        if state.startswith(("SQLITE_READONLY_", "SQLITE_CANTOPEN")) and self._lacks_its_log():
            return UsageError(
                f"The warehouse {self} cannot be read: its -wal and -shm files are not beside it, and this "
                "user may not make them. Run any lgd command as a user who may write to its folder."
            )
        if state.startswith(("SQLITE_READONLY", "42501", "25006", "3F000")):
            return UsageError(f"The warehouse {self} refuses: {cause}. {RIGHTS}")
        if state == "22P05":
            return UsageError(f"The warehouse {self} cannot hold this text: {cause}. {NEEDS_UTF8}")
        lost = not state and not isinstance(error, sqlite3.Error)
        if lost or state.startswith(
            (
                *PASSING_STATES,
                "SQLITE_BUSY",
                "SQLITE_FULL",
                "SQLITE_IOERR",
                "SQLITE_CANTOPEN",
                "SQLITE_PROTOCOL",
            )
        ):
            return Unavailable(
                f"The warehouse {self} is not available: {cause}. "
                "Check its server, its disk and [warehouse] in lgd.toml, then run again."
            )
        return None

    def _lacks_its_log(self) -> bool:
        file = Path(str(self.url.database))
        return file.exists() and not os.access(file.parent, os.W_OK) and not Path(f"{file}-shm").exists()

    def _check_encoding(self, connection: sa.Connection) -> None:
        """SQL_ASCII keeps whatever bytes it is given, so it serves too."""
        encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise UsageError(
                f"The database {self} is in {encoding}, which cannot hold all that a feed may contain. "
                f"{NEEDS_UTF8}"
            )

    def _is_up_to_date(self, connection: sa.Connection) -> bool:
        has = sa.inspect(connection).has_table
        if not has("alembic_version"):
            if not self.is_sqlite:
                self._check_encoding(connection)
            return False
        if not has("lgd_runs"):
            raise UsageError(
                f"The database {self} holds the migrations of another application. "
                "Give the warehouse a database or a schema of its own."
            )
        found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        known = sorted(file.name[:4] for file in (MIGRATIONS / "versions").glob("[0-9]*.py"))
        if found not in known:
            raise Refused(
                f"The warehouse {self} is at revision {found}, from a newer release; this one knows up to "
                f"{known[-1]}. Nothing was changed. Upgrade lgd_models."
            )
        return bool(found == known[-1])


def _migrate(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
    if connection.dialect.name != "sqlite":
        _allow_replication(connection)


def _allow_replication(connection: sa.Connection) -> None:
    """PostgreSQL deletes from a replicated table only if it can tell the subscriber which rows."""
    keyless = connection.exec_driver_sql(
        "SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND relreplident = 'd' "
        "AND starts_with(relname, 'lgd_') AND pg_table_is_visible(oid) AND pg_has_role(relowner, 'USAGE') "
        "AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)"
    )
    for table in keyless.scalars().all():
        connection.exec_driver_sql(f"ALTER TABLE {table} REPLICA IDENTITY FULL")


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    if url.database in (None, "", ":memory:") or url.drivername not in SQLITE_DRIVERS:
        raise UsageError("lgd.toml, warehouse.url: name a file, as in sqlite:///warehouse.db.")
    if not Path(str(url.database)).parent.is_dir():
        raise UsageError(f"lgd.toml, warehouse.url: there is no folder for {url.database}. Create it.")
    # With no isolation level the driver leaves transactions to us, so that DDL is inside them too.
    options = {"timeout": SQLITE_WAIT_SECONDS, "isolation_level": None}
    try:
        engine = sa.create_engine(url, connect_args=options)
    except (sa.exc.ArgumentError, ValueError):
        raise UsageError("lgd.toml, warehouse.url: write it as sqlite:///warehouse.db.") from None
    sa.event.listen(engine, "connect", _use_write_ahead_log)
    return engine


def _use_write_ahead_log(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA page_size = 16384")
    # Changing the journal is the one thing for which SQLite does not wait for another process.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if not attempts_left or error.sqlite_errorname != "SQLITE_BUSY":
                raise
            time.sleep(0.1)


def _leave_log_for_readers(file: Path) -> None:
    """SQLite deletes the -wal and -shm files as the last writer leaves, and a reader may not make them.

    A connection that only reads makes them anew, empty, and leaves them.
    """
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as reader,
    ):
        reader.execute("PRAGMA schema_version")


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    if url.get_backend_name() != "postgresql":
        raise UsageError(
            "lgd.toml, warehouse.url: write sqlite:///FILE or postgresql+psycopg://HOST/DATABASE."
        )
    options = {
        "client_encoding": "UTF8",
        "connect_timeout": url.query.get("connect_timeout", CONNECT_SECONDS),
    }
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"), pool_pre_ping=True, connect_args=options
    )
    sa.event.listen(engine, "connect", _set_formats)
    return engine


def _set_formats(connection: DBAPIConnection, _: object) -> None:
    """Whatever the server's own settings are, dates come as ISO and numbers with every digit."""
    cursor = connection.cursor()
    cursor.execute("SET DateStyle = ISO; SET extra_float_digits = 3")
    cursor.close()
    connection.commit()
