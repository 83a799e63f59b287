"""Dates that are signed off or withdrawn, the record of each change, and what a night waits for."""

import sqlalchemy as sa
from alembic import op

from lgd_models.warehouse.migrations.guards import refuse

revision = "0005"
down_revision = "0004"

MOMENT = sa.DateTime(timezone=True)
ON_RECORD = "('published', 'restated', 'withdrawn')"
EVER_PUBLISHED = "('published', 'restated', 'withdrawn', 'pruned')"
COMMENTS = {
    "VIEW lgd_dates": "One row for each date that has been published.",
    "COLUMN lgd_dates.as_of_date": "The date that the scores are for.",
    "COLUMN lgd_dates.run_id": "The last run that published it.",
    "COLUMN lgd_dates.state": "published, final (signed off), withdrawn or pruned.",
    "COLUMN lgd_dates.revision": "How many runs have published it: 1 until it is restated.",
    "COLUMN lgd_dates.signed_off_by": "Who made it final. Empty unless it is final.",
    "COLUMN lgd_dates.signed_off_at": "When it was made final. Empty unless it is final.",
    "TABLE lgd_date_events": "Each restatement, sign-off, reopening and withdrawal, with its figures.",
}


def upgrade() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    create_tables()
    record_past_restatements()
    create_views(sqlite)
    protect(sqlite)
    for name, comment in {} if sqlite else COMMENTS.items():
        op.execute(f"COMMENT ON {name} IS '{comment}'")


def create_tables() -> None:
    figures = ("lgd", "ead", "rwa", "expected_loss")
    op.create_table(
        "lgd_date_events",
        sa.Column("event_id", sa.Integer, primary_key=True),
        sa.Column("as_of_date", sa.Date, nullable=False),
        sa.Column("run_id", sa.Integer, nullable=False),
        sa.Column("event", sa.Text, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("recorded_at", MOMENT, nullable=False),
        sa.Column("other_run_id", sa.Integer),
        *(sa.Column(f"{side}{name}", sa.Double) for side in ("", "other_") for name in figures),
    )
    op.create_index("lgd_date_events_by_date", "lgd_date_events", ["as_of_date", "event_id"])
    op.create_table(
        "lgd_date_notices",
        sa.Column("event_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("channel", sa.Text, primary_key=True),
    )
    op.create_table(
        "lgd_waits",
        sa.Column("as_of_date", sa.Date, primary_key=True),
        sa.Column("waits_for", sa.Text, nullable=False),
        sa.Column("looked_at", MOMENT, nullable=False),
    )


def record_past_restatements() -> None:
    """They are old news, so they count as announced."""
    op.execute(
        """INSERT INTO lgd_date_events (as_of_date, run_id, event, actor, reason, recorded_at,
            other_run_id, lgd, ead, other_lgd, other_ead)
        SELECT r.as_of_date, r.run_id, 'restated', r.started_by, r.restate_reason, r.finished_at,
            o.run_id, r.weighted_lgd, r.ead, o.weighted_lgd, o.ead
        FROM lgd_runs r JOIN lgd_runs o ON o.run_id = r.replaces_run_id ORDER BY r.run_id"""
    )
    for channel in ("webhook", "notify", "email", "asset"):
        op.execute(f"INSERT INTO lgd_date_notices SELECT event_id, '{channel}' FROM lgd_date_events")


def create_views(sqlite: bool) -> None:
    rows = (
        "CROSS JOIN lgd_score_rows s ON s.run_id = r.run_id"
        if sqlite
        else "JOIN lgd_score_rows s ON s.run_id = r.run_id AND s.as_of_date = r.as_of_date"
    )
    if sqlite:
        op.execute("DROP VIEW lgd_scores_history")
    # Replacing it in place keeps what PostgreSQL has granted on it, and the views that users built on it.
    op.execute(
        f"""CREATE {"" if sqlite else "OR REPLACE"} VIEW lgd_scores_history AS
        SELECT {"r" if sqlite else "s"}.as_of_date, r.run_id, s.exposure_id, s.obligor_id, p.exposure_class,
            p.method, p.model_version, p.defaulted, s.ead, s.guaranteed, s.net_collateral, s.coverage_ratio,
            p.collateral_type, p.legal_risk_score, s.lgd_model, s.lgd_bucketed, p.addon_legal_risk,
            s.lgd_best_estimate, p.addon_downturn, p.addon_moc, s.lgd_floor, s.lgd_final, s.elbe,
            s.expected_loss, s.risk_weight
        FROM lgd_runs r {rows}
        LEFT JOIN lgd_score_profiles p ON p.run_id = r.run_id AND p.profile = s.profile
        WHERE r.status IN {ON_RECORD}"""
    )
    op.execute(
        f"""CREATE VIEW lgd_dates AS
        SELECT r.as_of_date, r.run_id,
            CASE e.event WHEN 'signed_off' THEN 'final' WHEN 'withdrawn' THEN 'withdrawn'
                ELSE r.status END AS state,
            d.revision,
            CASE e.event WHEN 'signed_off' THEN e.actor END AS signed_off_by,
            CASE e.event WHEN 'signed_off' THEN e.recorded_at END AS signed_off_at
        FROM (
            SELECT max(run_id) AS run_id, count(*) AS revision FROM lgd_runs
            WHERE status IN {EVER_PUBLISHED} GROUP BY as_of_date
        ) d
        JOIN lgd_runs r ON r.run_id = d.run_id
        LEFT JOIN lgd_date_events e ON e.event_id = (
            SELECT max(event_id) FROM lgd_date_events WHERE as_of_date = r.as_of_date AND run_id = r.run_id
        )"""
    )


def protect(sqlite: bool) -> None:
    def renew(table: str, action: str, when: str) -> None:
        name = f"{table}_no_{action.lower()}"
        op.execute(f"DROP TRIGGER {name}" if sqlite else f"DROP FUNCTION {name}() CASCADE")
        refuse(table, action, when)

    def last_event(row: str) -> str:
        of_the_date = f"FROM lgd_date_events WHERE as_of_date = {row}.as_of_date"
        return f"COALESCE((SELECT event {of_the_date} ORDER BY event_id DESC LIMIT 1), '')"

    for table in ("lgd_score_rows", "lgd_score_profiles", "lgd_data_issues", "lgd_overrides"):
        renew(table, "DELETE", f"(SELECT status FROM lgd_runs WHERE run_id = OLD.run_id) IN {ON_RECORD}")
    renew("lgd_runs", "DELETE", f"OLD.status IN {ON_RECORD}")
    onward = (
        "NEW.status = 'pruned' OR (OLD.status = 'published' AND (NEW.status = 'restated' "
        f"OR (NEW.status = 'withdrawn' AND {last_event('OLD')} = 'withdrawn')))"
    )
    final = f"{last_event('OLD')} = 'signed_off'"
    renew("lgd_runs", "UPDATE", f"OLD.status IN {ON_RECORD} AND ({final} OR NOT ({onward}))")
    refuse("lgd_date_events", "UPDATE")
    refuse("lgd_date_events", "DELETE")
    # An event is about the date's current run. A final date can only be reopened, and no other can be.
    current = "run_id = NEW.run_id AND as_of_date = NEW.as_of_date AND status = 'published'"
    out_of_turn = f"({last_event('NEW')} = 'signed_off') <> (NEW.event = 'reopened')"
    refuse_event(sqlite, f"NOT EXISTS (SELECT 1 FROM lgd_runs WHERE {current}) OR {out_of_turn}")


def refuse_event(sqlite: bool, when: str) -> None:
    name, message = "lgd_date_events_in_turn", "lgd_date_events: the state of the date does not allow this"
    trigger = f"CREATE TRIGGER {name} BEFORE INSERT ON lgd_date_events FOR EACH ROW"
    if sqlite:
        op.execute(f"{trigger} WHEN {when} BEGIN SELECT RAISE(ABORT, '{message}'); END")
        return
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"IF {when} THEN RAISE EXCEPTION '{message}'; END IF; RETURN NEW; END $$"
    )
    op.execute(f"{trigger} EXECUTE FUNCTION {name}()")
