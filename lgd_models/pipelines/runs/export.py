"""Reads a date's scores or findings from the warehouse, a piece at a time."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import pandas as pd
import sqlalchemy as sa

from lgd_models.config.home import Home
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import published_run
from lgd_models.warehouse import runs, tables

PIECE = 50_000


def scores(home: Home, as_of: date) -> Iterator[pd.DataFrame]:
    with Installation(home) as site, site.warehouse.read() as connection:
        view, run = tables.scores, published_run(connection, as_of)
        rows = view.select().where(view.c.as_of_date == as_of, view.c.run_id == run.run_id)
        yield from _pieces(connection, rows.order_by(view.c.exposure_id))


def findings(home: Home, as_of: date) -> Iterator[pd.DataFrame]:
    """Those of the date's last run, which may be a blocked one."""
    with Installation(home) as site, site.warehouse.read() as connection:
        run = runs.latest(connection, as_of)
        if run is None:
            raise UsageError(f"{as_of} has not been run. lgd status lists the recent runs.")
        issues = tables.data_issues.c
        rows = sa.select(*(column for column in issues if column.name != "step")).where(
            issues.run_id == run.run_id
        )
        order = (
            issues.feed.nulls_first(),
            issues.row.nulls_first(),
            issues.rule,
            issues.column.nulls_first(),
        )
        for piece in _pieces(connection, rows.order_by(*order)):
            yield piece.astype({"row": "Int64"})


def _pieces(connection: sa.Connection, rows: sa.Select[Any]) -> Iterator[pd.DataFrame]:
    result = connection.execution_options(stream_results=True).execute(rows)
    names, piece = list(result.keys()), result.fetchmany(PIECE)
    yield pd.DataFrame.from_records(piece, columns=names)
    while piece := result.fetchmany(PIECE):
        yield pd.DataFrame.from_records(piece, columns=names)
