"""Runs, scores, findings, overrides and model versions."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from lgd_models.warehouse.migrations.guards import refuse

revision = "0001"
down_revision = None

# Byte order, as in SQLite: both databases sort identifiers alike, and the index is several times quicker.
IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
MOMENT = sa.DateTime(timezone=True)
PUBLISHED = "('published', 'restated')"


def columns(kind: Any, names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]


def upgrade() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    create_runs()
    create_scores(sqlite)
    create_views(sqlite)
    create_records()
    create_models()
    protect()


def create_runs() -> None:
    op.create_table(
        "lgd_runs",
        sa.Column("run_id", sa.Integer, primary_key=True),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        *columns(sa.Text, "message started_by restate_reason accept_reason"),
        *columns(MOMENT, "started_at finished_at"),
        *columns(sa.Integer, "replaces_run_id builds_on_run_id"),
        *columns(sa.Text, "model_versions code_version reporting_currency"),
        sa.Column("synthetic", sa.Boolean, nullable=False),
        *columns(sa.BigInteger, "rows_read rows_rejected rows_counted_once exposures fallback_exposures"),
        *columns(sa.Double, "ead_read ead_rejected ead_counted_once ead fallback_ead defaulted_ead"),
        *columns(sa.Double, "collateral_value prior_liens guarantees weighted_lgd"),
        *columns(sa.Text, "input_hashes timings manifest fingerprint folder"),
        sa.Column("discarded", sa.Boolean, nullable=False),
    )
    current = sa.text("status = 'published'")
    op.create_index(
        "lgd_runs_current",
        "lgd_runs",
        ["as_of_date"],
        unique=True,
        sqlite_where=current,
        postgresql_where=current,
    )
    op.create_index("lgd_runs_by_date", "lgd_runs", ["as_of_date", "run_id"])


def create_scores(sqlite: bool) -> None:
    key = ["run_id", "exposure_id"]
    op.create_table(
        "lgd_score_rows",
        # PostgreSQL partitions by the date. SQLite has no use for a copy of it in every row.
        *([] if sqlite else columns(sa.Date, "as_of_date", nullable=False)),
        *columns(sa.Integer, "run_id profile", nullable=False),
        sa.Column("exposure_id", IDENTIFIER, nullable=False),
        sa.Column("obligor_id", sa.Text),
        *columns(sa.Double, "ead guaranteed net_collateral coverage_ratio lgd_model lgd_bucketed"),
        *columns(sa.Double, "lgd_best_estimate lgd_floor"),
        sa.Column("lgd_final", sa.Double, nullable=False),
        *columns(sa.Double, "elbe expected_loss risk_weight"),
        sa.PrimaryKeyConstraint(*(key if sqlite else [*key, "as_of_date"])),
        sqlite_with_rowid=False,
        postgresql_partition_by="LIST (as_of_date)",
    )
    op.create_table(
        "lgd_score_profiles",
        *columns(sa.Integer, "run_id profile", nullable=False),
        *columns(sa.Text, "exposure_class method model_version"),
        sa.Column("defaulted", sa.Boolean, nullable=False),
        sa.Column("collateral_type", sa.Text),
        *columns(sa.Double, "legal_risk_score addon_legal_risk addon_downturn addon_moc"),
        sa.PrimaryKeyConstraint("run_id", "profile"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "lgd_loads",
        *columns(sa.Integer, "run_id shard row_count", nullable=False),
        sa.PrimaryKeyConstraint("run_id", "shard"),
    )


def create_views(sqlite: bool) -> None:
    # CROSS JOIN is how SQLite is told the order of a join: runs first, then their rows by key.
    rows = (
        "CROSS JOIN lgd_score_rows s ON s.run_id = r.run_id"
        if sqlite
        else "JOIN lgd_score_rows s ON s.run_id = r.run_id AND s.as_of_date = r.as_of_date"
    )
    select = f"""
        SELECT {"r" if sqlite else "s"}.as_of_date, r.run_id, s.exposure_id, s.obligor_id, p.exposure_class,
            p.method, p.model_version, p.defaulted, s.ead, s.guaranteed, s.net_collateral, s.coverage_ratio,
            p.collateral_type, p.legal_risk_score, s.lgd_model, s.lgd_bucketed, p.addon_legal_risk,
            s.lgd_best_estimate, p.addon_downturn, p.addon_moc, s.lgd_floor, s.lgd_final, s.elbe,
            s.expected_loss, s.risk_weight
        FROM lgd_runs r {rows}
        LEFT JOIN lgd_score_profiles p ON p.run_id = r.run_id AND p.profile = s.profile"""
    op.execute(f"CREATE VIEW lgd_scores_history AS {select} WHERE r.status IN {PUBLISHED}")
    op.execute(f"CREATE VIEW lgd_scores AS {select} WHERE r.status = 'published'")
    newest = "(SELECT {} FROM lgd_runs WHERE status = 'published' ORDER BY as_of_date DESC LIMIT 1)"
    day, run = newest.format("as_of_date"), newest.format("run_id")
    if not sqlite:
        # Given a function, PostgreSQL drops the other partitions before it starts. Given a subquery, it
        # first spends seconds on compiling a scan of each.
        qualities = "STABLE PARALLEL SAFE SECURITY DEFINER"
        op.execute(f"CREATE FUNCTION lgd_newest_date() RETURNS date {qualities} RETURN {day}")
        day = "lgd_newest_date()"
    latest = f"SELECT * FROM lgd_scores WHERE as_of_date = {day} AND run_id = {run}"
    op.execute(f"CREATE VIEW lgd_scores_latest AS {latest}")


def create_records() -> None:
    op.create_table(
        "lgd_data_issues",
        sa.Column("run_id", sa.Integer, nullable=False),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("feed", sa.Text),
        sa.Column("row", sa.BigInteger),
        sa.Column("key", IDENTIFIER),
        *columns(sa.Text, "column value"),
        *columns(sa.Text, "rule consequence message step", nullable=False),
    )
    op.create_index("lgd_data_issues_by_key", "lgd_data_issues", ["run_id", "key"])
    op.create_table(
        "lgd_overrides",
        sa.Column("run_id", sa.Integer, nullable=False),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("exposure_id", IDENTIFIER, nullable=False),
        sa.Column("lgd", sa.Double, nullable=False),
        *columns(sa.Text, "reason approved_by", nullable=False),
        sa.Column("expires", sa.Date, nullable=False),
        sa.PrimaryKeyConstraint("run_id", "exposure_id"),
    )


def create_models() -> None:
    op.create_table(
        "lgd_models",
        sa.Column("model_version", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        *columns(sa.Text, "estimator author", nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        *columns(sa.Text, "policy folder files libraries details", nullable=False),
    )
    op.create_table(
        "lgd_model_events",
        sa.Column("event_id", sa.Integer, primary_key=True),
        sa.Column("model_version", sa.Text, sa.ForeignKey("lgd_models.model_version"), nullable=False),
        *columns(sa.Text, "event actor", nullable=False),
        sa.Column("effective_from", sa.Date),
        sa.Column("reason", sa.Text),
        sa.Column("recorded_at", MOMENT, nullable=False),
    )


def protect() -> None:
    of_a_published_run = f"(SELECT status FROM lgd_runs WHERE run_id = OLD.run_id) IN {PUBLISHED}"
    for table in ("lgd_score_rows", "lgd_score_profiles", "lgd_data_issues", "lgd_overrides"):
        refuse(table, "UPDATE")
        refuse(table, "DELETE", of_a_published_run)
    for table in ("lgd_models", "lgd_model_events"):
        refuse(table, "UPDATE")
        refuse(table, "DELETE")
    refuse("lgd_runs", "DELETE", f"OLD.status IN {PUBLISHED}")
    onward = "NEW.status = 'pruned' OR (OLD.status = 'published' AND NEW.status = 'restated')"
    refuse("lgd_runs", "UPDATE", f"OLD.status IN {PUBLISHED} AND NOT ({onward})")
