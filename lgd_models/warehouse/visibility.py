"""What a reader of the warehouse sees of a run."""

import sqlalchemy as sa

from lgd_models.warehouse.runs import Run
from lgd_models.warehouse.score_tables import scores


def rows_in_view(connection: sa.Connection, run: Run) -> int:
    own = (scores.c.as_of_date == run.as_of_date, scores.c.run_id == run.run_id)
    return connection.execute(sa.select(sa.func.count()).select_from(scores).where(*own)).scalar_one()
