"""On PostgreSQL, lgd_scores_latest is planned over the newest few dates, and not over all."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    if op.get_bind().dialect.name == "sqlite":
        return
    newest = "SELECT {} FROM lgd_runs WHERE status = 'published' ORDER BY as_of_date DESC LIMIT {}"
    # The planner leaves out partitions only for a constant, and so this claims to be one. It is only a
    # lower bound: a plan that is kept stays right as dates are added, and when one or two are withdrawn.
    # Withdrawing a date also has all plans made anew.
    op.execute(
        "CREATE FUNCTION lgd_recent_date() RETURNS date IMMUTABLE PARALLEL SAFE SECURITY DEFINER RETURN "
        f"(SELECT CASE WHEN count(*) = 3 THEN min(as_of_date) ELSE '-infinity' END "
        f"FROM ({newest.format('as_of_date', 3)}) recent)"
    )
    op.execute(
        "CREATE OR REPLACE VIEW lgd_scores_latest AS SELECT * FROM lgd_scores "
        "WHERE as_of_date >= lgd_recent_date() AND as_of_date = lgd_newest_date() "
        f"AND run_id = ({newest.format('run_id', 1)})"
    )
