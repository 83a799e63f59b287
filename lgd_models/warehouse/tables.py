"""The tables and views as today's code sees them. The migrations are what creates them."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

metadata = sa.MetaData()
views = sa.MetaData()


class Json(sa.TypeDecorator[Any]):
    """JSON kept as text, so that both databases return exactly what was stored."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str | None:
        return None if value is None else json.dumps(value, allow_nan=False)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Any:
        return None if value is None else json.loads(value)


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC. SQLite keeps no time zone."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


def columns_of(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


runs = sa.Table(
    "lgd_runs",
    metadata,
    sa.Column("run_id", sa.Integer, primary_key=True),
    sa.Column("as_of_date", sa.Date),
    *columns_of(sa.Text, "status message started_by restate_reason accept_reason"),
    *columns_of(Moment, "started_at finished_at"),
    *columns_of(sa.Integer, "replaces_run_id builds_on_run_id"),
    *columns_of(sa.Text, "model_versions code_version reporting_currency"),
    sa.Column("synthetic", sa.Boolean),
    *columns_of(sa.BigInteger, "rows_read rows_rejected rows_counted_once exposures fallback_exposures"),
    *columns_of(sa.Double, "ead_read ead_rejected ead_counted_once ead fallback_ead defaulted_ead"),
    *columns_of(sa.Double, "collateral_value prior_liens guarantees weighted_lgd"),
    *columns_of(Json, "input_hashes timings manifest"),
    *columns_of(sa.Text, "fingerprint folder"),
    sa.Column("discarded", sa.Boolean),
)

kept_scores = sa.Table(
    "lgd_kept_scores",
    metadata,
    sa.Column("run_id", sa.Integer),
    sa.Column("as_of_date", sa.Date),
    sa.Column("defaulted", sa.Boolean),
    *columns_of(sa.Text, "exposure_id method model_version exposure_class collateral_type"),
    *columns_of(sa.Double, "lgd_model lgd_bucketed lgd_best_estimate addon_downturn addon_moc elbe"),
)

loads = sa.Table("lgd_loads", metadata, *columns_of(sa.Integer, "run_id shard row_count"))

data_issues = sa.Table(
    "lgd_data_issues",
    metadata,
    sa.Column("run_id", sa.Integer),
    sa.Column("as_of_date", sa.Date),
    sa.Column("feed", sa.Text),
    sa.Column("row", sa.BigInteger),
    *columns_of(sa.Text, "key column value rule consequence message step"),
)

overrides = sa.Table(
    "lgd_overrides",
    metadata,
    sa.Column("run_id", sa.Integer),
    sa.Column("as_of_date", sa.Date),
    sa.Column("exposure_id", sa.Text),
    sa.Column("lgd", sa.Double),
    *columns_of(sa.Text, "reason approved_by"),
    sa.Column("expires", sa.Date),
)

models = sa.Table(
    "lgd_models",
    metadata,
    sa.Column("model_version", sa.Text, primary_key=True),
    sa.Column("name", sa.Text),
    sa.Column("version", sa.Integer),
    *columns_of(sa.Text, "estimator author"),
    sa.Column("created_at", Moment),
    *columns_of(sa.Text, "policy folder"),
    *columns_of(Json, "files libraries details"),
)

model_events = sa.Table(
    "lgd_model_events",
    metadata,
    sa.Column("event_id", sa.Integer, primary_key=True),
    *columns_of(sa.Text, "model_version event actor"),
    sa.Column("effective_from", sa.Date),
    sa.Column("reason", sa.Text),
    sa.Column("recorded_at", Moment),
)
