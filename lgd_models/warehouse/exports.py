"""Reads all of a run's rows, a piece at a time."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import pandas as pd
import sqlalchemy as sa

from lgd_models.warehouse.runs import Run
from lgd_models.warehouse.score_tables import REPEATING, score_profiles, score_rows
from lgd_models.warehouse.tables import data_issues

PIECE = 50_000

EXAMPLE_QUERY = """\
SELECT exposure_id, method, ead, lgd_final, exposure_value, unsecured
FROM lgd_capital
WHERE as_of_date = '{as_of}'
ORDER BY exposure_id"""


def of_view(connection: sa.Connection, view: sa.Table, run: Run) -> Iterator[pd.DataFrame]:
    rows = view.select().where(view.c.as_of_date == run.as_of_date, view.c.run_id == run.run_id)
    return _pieces(connection, rows.order_by(view.c.exposure_id))


def findings(connection: sa.Connection, run: Run) -> Iterator[pd.DataFrame]:
    issues = data_issues.c
    rows = sa.select(*(column for column in issues if column.name != "step"))
    order = (issues.feed.nulls_first(), issues.row.nulls_first(), issues.rule, issues.column.nulls_first())
    for piece in _pieces(connection, rows.where(issues.run_id == run.run_id).order_by(*order)):
        yield piece.astype({"row": "Int64"})


def scores_between(
    connection: sa.Connection, run: Run, columns: Sequence[str], after: str | None, until: str | None
) -> pd.DataFrame:
    """The scores of a run, current or not, in a range of identifiers. None leaves that end open."""
    identifier, rows = score_rows.c.exposure_id, _scores_of(connection, run, columns)
    rows = rows if after is None else rows.where(identifier > after)
    rows = rows if until is None else rows.where(identifier <= until)
    return pd.concat(_pieces(connection, rows.order_by(identifier)), ignore_index=True)


def score(connection: sa.Connection, run: Run, columns: Sequence[str], exposure_id: str) -> dict[str, Any]:
    rows = _scores_of(connection, run, columns).where(score_rows.c.exposure_id == exposure_id)
    return connection.execute(rows).one()._asdict()


def example(connection: sa.Connection, as_of: date, rows: int) -> tuple[str, list[dict[str, Any]]]:
    """A query such as a capital engine would send, and its first rows."""
    query = EXAMPLE_QUERY.format(as_of=as_of)
    return query, [row._asdict() for row in connection.execute(sa.text(f"{query} LIMIT {rows:d}"))]


def _scores_of(connection: sa.Connection, run: Run, columns: Sequence[str]) -> sa.Select[*tuple[Any, ...]]:
    own, shared = score_rows.c, score_profiles.c
    joined = score_rows.outerjoin(
        score_profiles, (shared.run_id == own.run_id) & (shared.profile == own.profile)
    )
    rows = sa.select(*((shared if name in REPEATING else own)[name] for name in columns)).select_from(joined)
    rows = rows.where(own.run_id == run.run_id)
    return rows if connection.dialect.name == "sqlite" else rows.where(own.as_of_date == run.as_of_date)


def _pieces(connection: sa.Connection, rows: sa.Select[*tuple[Any, ...]]) -> Iterator[pd.DataFrame]:
    """At least one, so that the columns are known where there are no rows."""
    result = connection.execute(rows, execution_options={"stream_results": True})
    names, piece = list(result.keys()), result.fetchmany(PIECE)
    yield pd.DataFrame.from_records(piece, columns=names)
    while piece := result.fetchmany(PIECE):
        yield pd.DataFrame.from_records(piece, columns=names)
