"""Realised LGD."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def columns(kind: Any, names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names.split()]


def upgrade() -> None:
    op.create_table(
        "lgd_realised",
        sa.Column("as_of_date", sa.Date, primary_key=True),
        sa.Column("default_id", IDENTIFIER, primary_key=True),
        sa.Column("status", sa.Text, nullable=False),
        *columns(sa.Double, "realised_lgd projected_lgd counterparty_lgd guarantor_lgd"),
        *columns(sa.Double, "recovery_12m recovery_24m recovery_36m recovery_48m"),
        *columns(IDENTIFIER, "exposure_id obligor_id"),
        *columns(sa.Date, "default_date resolution_date"),
        *columns(sa.Text, "outcome merged_into basis currency"),
        *columns(sa.Double, "ead_at_default discount_rate recoveries guarantee_recoveries costs drawings"),
        *columns(sa.Double, "indirect_costs loss"),
    )
