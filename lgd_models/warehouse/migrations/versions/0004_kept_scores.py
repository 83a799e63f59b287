"""The scores of pruned dates that backtests need."""

import sqlalchemy as sa
from alembic import op

from lgd_models.warehouse.migrations.guards import refuse

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    texts = "exposure_id method model_version exposure_class collateral_type"
    numbers = "lgd_model lgd_bucketed lgd_best_estimate addon_downturn addon_moc elbe"
    op.create_table(
        "lgd_kept_scores",
        sa.Column("run_id", sa.Integer),
        sa.Column("as_of_date", sa.Date),
        sa.Column("defaulted", sa.Boolean),
        *(sa.Column(name, sa.Text) for name in texts.split()),
        *(sa.Column(name, sa.Double) for name in numbers.split()),
        sa.PrimaryKeyConstraint("run_id", "exposure_id"),
    )
    refuse("lgd_kept_scores", "UPDATE")
    refuse("lgd_kept_scores", "DELETE")
