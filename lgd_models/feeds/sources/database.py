"""Source queries: one statement, with the as-of date bound, in a read-only transaction."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote

import sqlalchemy as sa

from lgd_models.config.urls import database_url, redact
from lgd_models.errors import LgdError, Unavailable, UsageError
from lgd_models.feeds.columns.headers import tidy
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable

_NOT_CODE = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_READS = re.compile(r"[\s(]*(select|with|values|table)\b", re.IGNORECASE)
_PARAMETER = re.compile(r"(?<![:\w\\]):(\w+)")
_READ_ONLY = {
    "sqlite": "PRAGMA query_only = ON",
    **dict.fromkeys(("postgresql", "mysql", "mariadb", "oracle"), "SET TRANSACTION READ ONLY"),
}
_CONNECT_SECONDS = 30
# SQLSTATE classes: connection, rollback, resources, locks, operator intervention.
_PASSING = ("08", "40", "53", "55P03", "57")


class Query:
    """A feed's query. `sha256` covers the rows read so far in any order, as a query's order is not data."""

    def __init__(self, request: Request, as_of: date, home: Path) -> None:
        self.request, self.as_of = request, as_of
        self.section = f"feeds.{request.feed}"
        self.url = database_url(request.settings.url or "", f"{self.section}.url", home)
        self.source = redact(self.url.set(query={}).render_as_string(hide_password=True))
        self.label = f"the {request.feed} query"
        self._sum = 0

    def sha256(self) -> str:
        return hashlib.sha256(str(self._sum).encode()).hexdigest()

    def absent_file(self) -> str | None:
        file = self.url.database if self.url.get_backend_name() == "sqlite" else None
        return file if file and file != ":memory:" and not Path(file).is_file() else None

    def tables(self, sql: str, setting: str = "query") -> Generator[SourceTable, None, None]:
        with self._result(sql, setting) as result:
            headings = tidy(result.keys())
            self.request.check_width(self.label, len(headings))
            batches = self._batches(result, len(headings), hashed=setting == "query")
            yield SourceTable(self.label, self.url.get_backend_name(), headings, batches)

    def has_rows(self, sql: str) -> bool:
        with self._result(sql, "query") as result:
            return result.first() is not None

    def _batches(self, result: "sa.CursorResult[Any]", width: int, *, hashed: bool) -> Iterator[Batch]:
        with self._explained():
            for rows in result.partitions(max(BATCH_CELLS // 4 // max(width, 1), 1)):
                if hashed:
                    digests = (hashlib.sha256(repr(row).encode()).digest() for row in map(tuple, rows))
                    self._sum += sum(map(int.from_bytes, digests))
                yield Batch(list(zip(*rows, strict=True)))

    @contextmanager
    def _result(self, sql: str, setting: str) -> Iterator["sa.CursorResult[Any]"]:
        statement = _statement(sql, f"lgd.toml, {self.section}.{setting}")
        if file := self.absent_file():
            said = f"The {self.request.feed} feed is missing: there is no database {file}. Deliver it."
            raise self.request.blocked("missing_feed", said)
        with self._explained(), self._engine().connect() as connection:
            try:
                result = self._execute(connection, statement, sa.Date())
            except sa.exc.DBAPIError as error:
                # PostgreSQL will not compare a date with a text column, but takes an untyped value.
                if getattr(error.orig, "sqlstate", None) != "42883":
                    raise
                connection.rollback()
                result = self._execute(connection, statement, sa.types.NullType())
            with result:
                yield result

    def _execute(
        self, connection: sa.Connection, statement: str, kind: "sa.types.TypeEngine[Any]"
    ) -> "sa.CursorResult[Any]":
        if guard := _READ_ONLY.get(connection.dialect.name):
            connection.exec_driver_sql(guard)
        query = sa.text(statement)
        if "as_of" in query.compile().params:
            value = self.as_of if isinstance(kind, sa.Date) else self.as_of.isoformat()
            query = query.bindparams(sa.bindparam("as_of", value, type_=kind))
        return connection.execute(query, execution_options={"stream_results": True})

    def _engine(self) -> sa.Engine:
        url = self.url
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            url = url.set(database=f"file:{quote(url.database or '')}", query={"mode": "ro", "uri": "true"})
        elif url.get_backend_name() == "postgresql" and "connect_timeout" not in url.query:
            url = url.update_query_dict({"connect_timeout": str(_CONNECT_SECONDS)})
        try:
            return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
        except (ImportError, sa.exc.ArgumentError, ValueError) as error:
            said = (
                f"lgd.toml, {self.section}.url: {redact(str(error))}. Install its driver, or correct the URL."
            )
            raise UsageError(said) from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.SQLAlchemyError as error:
            raise self._explain(error) from None

    def _explain(self, error: sa.exc.SQLAlchemyError) -> LgdError:
        cause = getattr(error, "orig", None) or error
        text = redact(str(cause).strip().partition("\n")[0])
        state = getattr(cause, "sqlstate", None) or ""
        said = f"The {self.request.feed} query on {self.source} failed: {text.rstrip('.')}."
        if state in ("25006", "0A000") or "readonly" in text:
            return UsageError(f"{said} A source query may only read.")
        if re.search(
            r"authentication failed|no password supplied|FATAL: .* does not exist|denied for user", text
        ):
            return UsageError(f"{said} Correct url under [{self.section}] in lgd.toml.")
        if self.url.get_backend_name() == "sqlite":
            passing = "locked" in text
        else:
            passing = state.startswith(_PASSING) if state else isinstance(error, sa.exc.OperationalError)
        if passing or getattr(error, "connection_invalidated", False):
            return Unavailable(f"{said} Run again once the database answers.")
        remedy = f"Correct the source, or query under [{self.section}] in lgd.toml."
        return self.request.blocked("unreadable_feed", f"{said} {remedy}")


def _statement(sql: str, place: str) -> str:
    """The query as SQLAlchemy is to see it. Refuses all but one statement that reads."""
    code = _NOT_CODE.sub(" ", sql).strip().removesuffix(";")
    if "{as_of" in sql or "':as_of'" in sql:
        raise UsageError(f"{place}: the date is bound, not pasted in. Write :as_of, with no quotes.")
    if not _READS.match(code) or ";" in code:
        raise UsageError(f"{place}: a source query may only read. Give one SELECT statement.")
    if others := set(_PARAMETER.findall(code)) - {"as_of"}:
        raise UsageError(f"{place}: :{min(others)} is not a parameter. The only one is :as_of.")
    # SQLAlchemy sees parameters inside strings and comments too, and misses one that a cast follows.
    sql = _NOT_CODE.sub(lambda match: _PARAMETER.sub(r"\\:\1", match.group()), sql)
    return sql.replace(":as_of::", "(:as_of)::").strip().removesuffix(";")
