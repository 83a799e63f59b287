"""One read-only transaction on each source database, so that all its queries see the same moment."""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timezone
from typing import Self
from urllib.parse import quote
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from lgd_models.config.urls import redact
from lgd_models.errors import UsageError
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import Request

MYSQL = ("mysql", "mariadb")
_CONNECT_SECONDS = 30
_BEGIN = {
    "sqlite": ["PRAGMA query_only = ON", "BEGIN"],
    "postgresql": [
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        # The snapshot is idle while files are read.
        "SET LOCAL idle_in_transaction_session_timeout = 0",
    ],
    "oracle": ["SET TRANSACTION READ ONLY"],
} | {
    name: [
        "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
        "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
    ]
    for name in MYSQL
}
# A stricter limit of the database's own, or of the URL's, stays. `reset_val` is the session's first value.
_POSTGRES_LIMIT = sa.text(
    "SELECT set_config(name, least(nullif(reset_val::bigint, 0), :milliseconds)::text, true) "
    "FROM pg_settings WHERE name = :name"
)


class Snapshots:
    """Threads share it. Their queries on one database take turns."""

    def __init__(self) -> None:
        self._turns: dict[sa.URL, threading.Lock] = {}
        self._open: dict[sa.URL, sa.Connection] = {}

    @contextmanager
    def of(self, url: sa.URL, request: Request, as_of: date) -> Iterator[sa.Connection]:
        with self._turns.setdefault(url, threading.Lock()):
            if url not in self._open:
                self._open[url] = _begun(_engine(url, request).connect(), request.timezone, as_of)
            yield self._open[url]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        while self._open:
            with suppress(sa.exc.SQLAlchemyError):
                self._open.popitem()[1].close()


def limit_time(connection: sa.Connection, seconds: float) -> None:
    """Limits the next query, and its wait for a lock."""
    backend, waiting = connection.dialect.name, min(seconds, limits.WAIT_SECONDS)
    driver = connection.connection.driver_connection
    if backend == "postgresql":
        for name, limit in (("statement_timeout", seconds), ("lock_timeout", waiting)):
            connection.execute(_POSTGRES_LIMIT, {"name": name, "milliseconds": math.ceil(1000 * limit)})
    elif backend in MYSQL:
        is_mariadb = getattr(connection.dialect, "is_mariadb", False)
        own = (
            f"max_statement_time = {seconds:f}"
            if is_mariadb
            else f"max_execution_time = {1000 * seconds:.0f}"
        )
        locks = (
            f"{name} = {math.ceil(waiting)}" for name in ("lock_wait_timeout", "innodb_lock_wait_timeout")
        )
        connection.exec_driver_sql(f"SET SESSION {own}, {', '.join(locks)}")
    elif isinstance(driver, sqlite3.Connection):
        deadline = time.monotonic() + seconds
        driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {1000 * min(waiting, 5):.0f}")


def session_zone(zone: str, as_of: date) -> timezone:
    """MySQL knows zones by name only where an administrator has loaded them, so it gets the day's offset."""
    noon = datetime(as_of.year, as_of.month, as_of.day, 12, tzinfo=ZoneInfo(zone))
    return timezone(noon.replace(tzinfo=UTC) - noon)


def _begun(connection: sa.Connection, zone: str | None, as_of: date) -> sa.Connection:
    backend = connection.dialect.name
    try:
        for statement in _BEGIN.get(backend, ()):
            connection.exec_driver_sql(statement)
        if zone and backend == "postgresql":
            connection.execute(sa.text("SELECT set_config('TimeZone', :zone, true)"), {"zone": zone})
        elif zone and backend in MYSQL:
            offset = datetime.now(session_zone(zone, as_of)).isoformat()[-6:]
            connection.execute(sa.text("SET time_zone = :offset"), {"offset": offset})
    except BaseException:
        connection.close()
        raise
    return connection


def _engine(url: sa.URL, request: Request) -> sa.Engine:
    backend = url.get_backend_name()
    defaults: dict[str, object] = {}
    if backend == "sqlite" and url.database not in (None, "", ":memory:"):
        url = url.set(database=f"file:{quote(url.database or '')}", query={"mode": "ro", "uri": "true"})
    if backend == "sqlite":
        defaults = {"check_same_thread": "false"}
    elif backend == "postgresql":
        # Keep-alives notice a server that has gone without a word.
        defaults = {"connect_timeout": _CONNECT_SECONDS, "keepalives_idle": limits.WAIT_SECONDS}
    elif backend in MYSQL:
        silence = math.ceil(request.settings.timeout_seconds) + limits.WAIT_SECONDS
        defaults = {"connect_timeout": _CONNECT_SECONDS, "read_timeout": silence}
    url = url.update_query_dict({key: str(value) for key, value in defaults.items() if key not in url.query})
    try:
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except (ImportError, sa.exc.ArgumentError, ValueError) as error:
        driver = 'the extra "mysql" (pip install "lgd_models[mysql]")' if backend in MYSQL else "its driver"
        place = request.setting("conn_id" if request.settings.conn_id else "url")
        said = f"lgd.toml, {place}: {redact(str(error))}. Install {driver}, or correct the URL."
        raise UsageError(said) from None
