"""The tables and views of scores and of protection, with the columns that scoring lists."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from lgd_models.scoring.columns import PROTECTION_COLUMNS, RELEASED, SCORE_COLUMNS, ScoreColumn

_TYPES: dict[str, sa.types.TypeEngine[Any]] = {
    "number": sa.Double(),
    "flag": sa.Boolean(),
    "text": sa.Text(),
    "code": sa.Text(),
}
_metadata = sa.MetaData()

REPEATING = {name: column for name, column in SCORE_COLUMNS.items() if column.repeats}


def _table(name: str, keys: str, columns: Mapping[str, ScoreColumn]) -> sa.Table:
    own: list[sa.Column[Any]] = [
        *(sa.Column(key, sa.Date if key == "as_of_date" else sa.Integer) for key in keys.split()),
        *(sa.Column(key, _TYPES[column.type]) for key, column in columns.items()),
    ]
    return sa.Table(name, _metadata, *own)


def _with_currency() -> dict[str, ScoreColumn]:
    """The run's reporting currency comes after the source."""
    columns = list(SCORE_COLUMNS.items())
    columns.insert(list(SCORE_COLUMNS).index("source") + 1, ("reporting_currency", ScoreColumn("code")))
    return dict(columns)


# Only PostgreSQL has as_of_date in the tables of rows, which it partitions by it.
score_rows = _table(
    "lgd_score_rows",
    "as_of_date run_id profile",
    {name: column for name, column in SCORE_COLUMNS.items() if not column.repeats},
)
score_profiles = _table("lgd_score_profiles", "run_id profile", REPEATING)
protection_rows = _table("lgd_protection_rows", "as_of_date run_id number", PROTECTION_COLUMNS)

scores = _table("lgd_scores", "as_of_date run_id", RELEASED)
scores_latest = _table("lgd_scores_latest", "as_of_date run_id", RELEASED)
scores_history = _table("lgd_scores_history", "as_of_date run_id", RELEASED)
capital = _table("lgd_capital", "as_of_date run_id", _with_currency())
protection = _table("lgd_protection", "as_of_date run_id", PROTECTION_COLUMNS)
