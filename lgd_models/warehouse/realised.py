"""The table lgd_realised: every usable default, as it stood on each date that was asked for."""

from datetime import date

import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from lgd_models.warehouse import bulk
from lgd_models.warehouse.tables import data_issues, metadata
from lgd_models.workout.realised import COLUMNS

STEP = "realised"
NO_RUN = 0
"""The run_id of findings that belong to no night."""

_TEXT = ("default_id", "status", "exposure_id", "obligor_id", "outcome", "merged_into", "basis", "currency")

realised = sa.Table(
    "lgd_realised",
    metadata,
    sa.Column("as_of_date", sa.Date),
    *(
        sa.Column(name, sa.Text if name in _TEXT else sa.Date if "date" in name else sa.Double)
        for name in COLUMNS
    ),
)


def replace_workouts(connection: sa.Connection, as_of: date, workouts: pd.DataFrame) -> None:
    connection.execute(realised.delete().where(realised.c.as_of_date == as_of))
    bulk.insert(connection, realised, _dated(workouts[list(COLUMNS)], as_of))


def replace_findings(connection: sa.Connection, as_of: date, findings: pd.DataFrame) -> None:
    own = (data_issues.c.run_id == NO_RUN, data_issues.c.as_of_date == as_of, data_issues.c.step == STEP)
    connection.execute(data_issues.delete().where(*own))
    bulk.insert(connection, data_issues, _dated(findings.assign(run_id=NO_RUN, step=STEP), as_of))


def _dated(frame: pd.DataFrame, as_of: date) -> pa.Table:
    rows = pa.Table.from_pandas(frame, preserve_index=False)
    return rows.append_column("as_of_date", pa.repeat(as_of, len(rows)))
