"""Stored backtests. A quarter has one set of tests and cases, and all its verdicts stay on record."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from lgd_models.warehouse.dates import changed_since
from lgd_models.warehouse.tables import Json, Moment, columns_of, metadata

if TYPE_CHECKING:
    import pandas as pd


verdict_rows = sa.Table(
    "lgd_backtest_verdicts",
    metadata,
    sa.Column("quarter", sa.Text),
    sa.Column("revision", sa.Integer),
    sa.Column("as_of_date", sa.Date),
    sa.Column("run_id", sa.Integer),
    sa.Column("verdict", sa.Text),
    sa.Column("reasons", Json),
    sa.Column("report", sa.Text),
    sa.Column("workouts", sa.Integer),
    sa.Column("details", Json),
    *columns_of(sa.Text, "code_version started_by"),
    sa.Column("recorded_at", Moment),
)

test_rows = sa.Table(
    "lgd_backtests",
    metadata,
    *columns_of(sa.Text, "quarter segment name"),
    sa.Column("as_of_date", sa.Date),
    sa.Column("n", sa.BigInteger),
    *columns_of(sa.Double, "statistic p_value power"),
    *columns_of(sa.Text, "light reason"),
    *columns_of(sa.Double, "value expected verdict_p adjusted_p"),
    sa.Column("verdict", sa.Text),
)

case_rows = sa.Table(
    "lgd_backtest_cases",
    metadata,
    *columns_of(sa.Text, "quarter default_id exposure_id score"),
    sa.Column("scored_as_of", sa.Date),
    *columns_of(sa.Text, "model_version bucket exposure_class collateral_type"),
    *columns_of(sa.Double, "predicted estimated realised ead"),
    sa.Column("left_out", sa.Text),
)


@dataclass(frozen=True)
class StoredVerdict:
    """`report` is a key in the store. `run_id` is the publication that closed the quarter, if one had."""

    quarter: str
    as_of: date
    verdict: str
    reasons: list[str]
    workouts: int
    report: str
    run_id: int | None


def verdicts(connection: sa.Connection) -> list[StoredVerdict]:
    """Each quarter's latest verdict, oldest quarter first."""
    row = verdict_rows.c
    wanted = sa.select(
        row.quarter, row.as_of_date, row.verdict, row.reasons, row.workouts, row.report, row.run_id
    )
    stored = connection.execute(wanted.order_by(row.quarter, row.revision))
    return list({each.quarter: StoredVerdict(*each) for each in stored}.values())


def settled(connection: sa.Connection) -> set[str]:
    """The quarters whose verdict needs no new backtest.

    A publication had closed each, and no date that it rested on has been restated or withdrawn since: its
    closing date, the one before for stability, or one that gave an estimate.
    """
    row = verdict_rows.c
    stored = sa.select(row.quarter, row.as_of_date, row.run_id, row.recorded_at)
    latest = {each.quarter: each for each in connection.execute(stored.order_by(row.quarter, row.revision))}
    found, before = set(), None
    for quarter, verdict in latest.items():
        if changed := changed_since(connection, verdict.recorded_at):
            estimates = sa.select(case_rows.c.scored_as_of).where(case_rows.c.quarter == quarter).distinct()
            changed &= {verdict.as_of_date, before, *connection.scalars(estimates)}
        if verdict.run_id is not None and not changed:
            found.add(quarter)
        before = verdict.as_of_date
    return found


def lights(connection: sa.Connection) -> "pd.DataFrame":
    """quarter, name, light and p_value of the tests of the whole sample."""
    import pandas as pd

    row, names = test_rows.c, ["quarter", "name", "light", "p_value"]
    stored = connection.execute(sa.select(*(row[name] for name in names)).where(row.segment == "all"))
    frame = pd.DataFrame(stored.all(), columns=names).astype({"p_value": "float64"})
    return frame.sort_values(["quarter", "name"], ignore_index=True)


def save(
    connection: sa.Connection, verdict: Mapping[str, Any], tests: "pd.DataFrame", cases: "pd.DataFrame"
) -> None:
    """Replaces a quarter's tests and cases. The caller holds the lock "backtests"."""
    import pyarrow as pa

    from lgd_models.warehouse import bulk

    quarter, row = verdict["quarter"], verdict_rows.c
    last = connection.scalar(sa.select(sa.func.max(row.revision)).where(row.quarter == quarter))
    connection.execute(verdict_rows.insert().values(revision=(last or 0) + 1, **verdict))
    shared = {name: verdict[name] for name in ("quarter", "as_of_date", "verdict")}
    for table, frame in ((test_rows, tests), (case_rows, cases)):
        connection.execute(table.delete().where(table.c.quarter == quarter))
        rows = frame.assign(**shared)[table.c.keys()]
        bulk.insert(connection, table, pa.Table.from_pandas(rows, preserve_index=False))
