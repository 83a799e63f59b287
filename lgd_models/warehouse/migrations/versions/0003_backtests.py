"""Backtests: their verdicts, tests and cases."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from lgd_models.warehouse.migrations.guards import refuse

revision = "0003"
down_revision = "0002"


def columns(kind: Any, names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names.split()]


def upgrade() -> None:
    op.create_table(
        "lgd_backtest_verdicts",
        sa.Column("quarter", sa.Text, primary_key=True),
        sa.Column("revision", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("run_id", sa.Integer),
        *columns(sa.Text, "verdict reasons report", nullable=False),
        sa.Column("workouts", sa.Integer, nullable=False),
        *columns(sa.Text, "details code_version started_by", nullable=False),
        sa.Column("recorded_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "lgd_backtests",
        *columns(sa.Text, "quarter segment name", nullable=False),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("n", sa.BigInteger, nullable=False),
        *columns(sa.Double, "statistic p_value power"),
        sa.Column("light", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        *columns(sa.Double, "value expected verdict_p adjusted_p"),
        sa.Column("verdict", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("quarter", "segment", "name"),
    )
    op.create_table(
        "lgd_backtest_cases",
        *columns(sa.Text, "quarter default_id", nullable=False),
        *columns(sa.Text, "exposure_id score"),
        sa.Column("scored_as_of", sa.Date),
        *columns(sa.Text, "model_version bucket exposure_class collateral_type"),
        *columns(sa.Double, "predicted estimated realised ead"),
        sa.Column("left_out", sa.Text),
        sa.PrimaryKeyConstraint("quarter", "default_id"),
    )
    refuse("lgd_backtest_verdicts", "UPDATE")
    refuse("lgd_backtest_verdicts", "DELETE")
