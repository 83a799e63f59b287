"""Source queries: one statement, with the as-of date bound, in a read-only snapshot and within a time."""

import hashlib
import re
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from lgd_models.config.connections import connection_url
from lgd_models.config.urls import database_url, redact
from lgd_models.errors import LgdError, Unavailable, UsageError
from lgd_models.feeds.columns.headers import tidy
from lgd_models.feeds.sources.snapshots import MYSQL, Snapshots, limit_time, session_zone
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable

if TYPE_CHECKING:
    _Result = sa.CursorResult[Any]

_NOT_CODE = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_NOT_MYSQL_CODE = re.compile(
    r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|(?:--\s|#)[^\n]*|/\*.*?\*/""", re.DOTALL
)
_READS = re.compile(r"[\s(]*(select|with|values|table)\b", re.IGNORECASE)
_PARAMETER = re.compile(r"(?<![:\w\\]):(\w+)")
# SQLSTATE classes: connection, rollback, resources, locks, operator intervention.
_PASSING = ("08", "40", "53", "55P03", "57")
_TIMED_OUT = ("55P03", "57014")
# MySQL's numbers for: too many connections, shutdown, deadlock, killed, a table that has just changed, and
# the client's own faults. Then those for a lock or a statement that took too long.
_MYSQL_PASSING = (1040, 1053, 1203, 1213, 1317, 1412, 1927, *range(2000, 2100))
_MYSQL_TIMED_OUT = (1205, 1969, 3024)
_MYSQL_TIMESTAMP, _MYSQL_BIT = 7, 16
_LOGIN = (
    r"authentication failed|no password supplied|FATAL: .* does not exist|denied for user|Unknown database"
)


class Query:
    """A source's database. `sha256` covers the rows read so far in any order, as their order is not data."""

    def __init__(self, request: Request, as_of: date, home: Path, snapshots: Snapshots) -> None:
        self.request, self.as_of, self.snapshots = request, as_of, snapshots
        settings = request.settings
        if settings.conn_id:
            self.url = connection_url(settings.conn_id, request.setting("conn_id"), home)
        else:
            self.url = database_url(settings.url or "", request.setting("url"), home)
        self.backend = self.url.get_backend_name()
        self.source = redact(self.url.set(query={}).render_as_string(hide_password=True))
        self._sum = 0

    def sha256(self) -> str:
        return hashlib.sha256(str(self._sum).encode()).hexdigest()

    def absent_file(self) -> str | None:
        file = self.url.database if self.backend == "sqlite" else None
        return file if file and file != ":memory:" and not Path(file).is_file() else None

    def tables(self, sql: str, setting: str = "query") -> Generator[SourceTable, None, None]:
        label = self.request.labelled(
            f"the {self.request.feed} {'' if setting == 'query' else setting + ' '}query"
        )
        deadline = time.monotonic() + self.request.settings.timeout_seconds
        with self._result(sql, setting) as result:
            headings = tidy(result.keys())
            self.request.check_width(label, len(headings))
            batches = self._batches(result, len(headings), deadline, hashed=setting != "control")
            yield SourceTable(label, self.backend, headings, batches)

    def has_rows(self, sql: str) -> bool:
        with self._result(sql, "query", first_only=True) as result:
            return result.first() is not None

    def _batches(self, result: "_Result", width: int, deadline: float, *, hashed: bool) -> Iterator[Batch]:
        types = [column[1] if self.backend in MYSQL else None for column in result.cursor.description]
        with self._explained():
            for rows in result.partitions(max(BATCH_CELLS // 4 // max(width, 1), 1)):
                if time.monotonic() > deadline:
                    raise self._timed_out(
                        f"The {self.request.title} query on {self.source} is still giving rows."
                    )
                if hashed:
                    digests = (hashlib.sha256(repr(row).encode()).digest() for row in map(tuple, rows))
                    self._sum += sum(map(int.from_bytes, digests))
                yield Batch(list(map(self._meant, zip(*rows, strict=True), types)))

    def _meant(self, cells: Sequence[object], mysql_type: object) -> Sequence[object]:
        """MySQL gives BIT as bytes, and TIMESTAMP in the session's zone without saying so."""
        if mysql_type == _MYSQL_BIT:
            return [int.from_bytes(cell) if isinstance(cell, bytes) else cell for cell in cells]
        if mysql_type == _MYSQL_TIMESTAMP and self.request.timezone:
            zone = session_zone(self.request.timezone, self.as_of)
            return [cell.replace(tzinfo=zone) if isinstance(cell, datetime) else cell for cell in cells]
        return cells

    @contextmanager
    def _result(self, sql: str, setting: str, *, first_only: bool = False) -> Iterator["_Result"]:
        request = self.request
        statement = _statement(sql, f"lgd.toml, {request.setting(setting)}", self.backend)
        if file := self.absent_file():
            said = f"The {request.title} feed is missing: there is no database {file}. Deliver it."
            raise request.blocked("missing_feed", said)
        with self._explained(), self.snapshots.of(self.url, request, self.as_of) as connection:
            limit_time(connection, request.settings.timeout_seconds)
            if first_only and self.backend in MYSQL:
                # Its driver would read all the other rows before it let go.
                connection.exec_driver_sql("SET SESSION sql_select_limit = 1")
            for kind in (sa.Date(), sa.types.NullType()):
                # A failure must not end the snapshot, which other queries share.
                with (
                    connection.begin_nested() if self.backend == "postgresql" else nullcontext() as savepoint
                ):
                    try:
                        result = self._execute(connection, statement, kind)
                    except sa.exc.DBAPIError as error:
                        # PostgreSQL will not compare a date with a text column, but takes an untyped value.
                        is_about_types = getattr(error.orig, "sqlstate", None) == "42883"
                        if not (savepoint and is_about_types and isinstance(kind, sa.Date)):
                            raise
                        savepoint.rollback()
                        continue
                    with result:
                        yield result
                    return

    def _execute(
        self, connection: sa.Connection, statement: str, kind: sa.Date | sa.types.NullType
    ) -> "_Result":
        query = sa.text(statement)
        if "as_of" in query.compile().params:
            value = self.as_of if isinstance(kind, sa.Date) else self.as_of.isoformat()
            query = query.bindparams(sa.bindparam("as_of", value, type_=kind))
        return connection.execute(query, execution_options={"stream_results": True})

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            raise self._explain(error) from None

    def _explain(self, error: sa.exc.SQLAlchemyError) -> LgdError:
        cause = getattr(error, "orig", None) or error
        text = redact(str(cause).strip().partition("\n")[0])
        state, number = getattr(cause, "sqlstate", None) or "", next(iter(cause.args), None)
        said = f"The {self.request.title} query on {self.source} failed: {text.rstrip('.')}."
        if state in ("25006", "0A000") or re.search("readonly|READ ONLY transaction", text):
            return UsageError(f"{said} A source query may only read.")
        if re.search(_LOGIN, text):
            conn_id = self.request.settings.conn_id
            place = (
                f'the Connection "{conn_id}"' if conn_id else f"url under {self.request.section} in lgd.toml"
            )
            return UsageError(f"{said} Correct {place}.")
        if self.backend == "sqlite":
            timed_out, passing = "locked" in text or text == "interrupted", False
        elif self.backend in MYSQL:
            timed_out, passing = number in _MYSQL_TIMED_OUT, number in _MYSQL_PASSING
        else:
            timed_out = state in _TIMED_OUT
            passing = state.startswith(_PASSING) if state else isinstance(error, sa.exc.OperationalError)
        if timed_out:
            return self._timed_out(said)
        is_lost = isinstance(error, sa.exc.PendingRollbackError) or getattr(
            error, "connection_invalidated", False
        )
        if passing or is_lost:
            return Unavailable(f"{said} Run again once the database answers.")
        remedy = f"Correct the source, or query under {self.request.section} in lgd.toml."
        return self.request.blocked("unreadable_feed", f"{said} {remedy}")

    def _timed_out(self, said: str) -> Unavailable:
        return Unavailable(
            f"{said} It timed out. Run again once its tables are not locked or, if it needs longer, raise "
            f"timeout_seconds under {self.request.section} in lgd.toml."
        )


def _statement(sql: str, place: str, backend: str) -> str:
    """The query as SQLAlchemy is to see it. Refuses all but one statement that reads."""
    not_code = _NOT_MYSQL_CODE if backend in MYSQL else _NOT_CODE
    code = not_code.sub(" ", sql).strip().removesuffix(";")
    if "{as_of" in sql or "':as_of'" in sql:
        raise UsageError(f"{place}: the date is bound, not pasted in. Write :as_of, with no quotes.")
    if not _READS.match(code) or ";" in code:
        raise UsageError(f"{place}: a source query may only read. Give one SELECT statement.")
    if others := set(_PARAMETER.findall(code)) - {"as_of"}:
        raise UsageError(f"{place}: :{min(others)} is not a parameter. The only one is :as_of.")
    # SQLAlchemy sees parameters inside strings and comments too, and misses one that a cast follows.
    sql = not_code.sub(lambda match: _PARAMETER.sub(r"\\:\1", match.group()), sql)
    return sql.replace(":as_of::", "(:as_of)::").strip().removesuffix(";")
