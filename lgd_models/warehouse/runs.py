"""Runs, and their findings. Publishing a run is a change of its status.

running -> published -> restated or withdrawn -> pruned; or running -> blocked, failed or abandoned.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from lgd_models.warehouse.tables import data_issues, overrides, runs

if TYPE_CHECKING:
    import pyarrow as pa

UNFINISHED = ("running", "blocked", "failed")
ON_RECORD = ("published", "restated", "withdrawn")
"""Runs whose scores are in lgd_scores_history."""
ENDED = ("blocked", "failed", "abandoned", "pruned")


@dataclass(frozen=True, kw_only=True)
class Run:
    """A row of lgd_runs. What a later step fills in is None until then."""

    run_id: int
    as_of_date: date
    status: str
    message: str | None
    started_by: str
    restate_reason: str | None
    accept_reason: str | None
    started_at: datetime
    finished_at: datetime | None
    replaces_run_id: int | None
    builds_on_run_id: int | None
    model_versions: str | None
    code_version: str
    reporting_currency: str
    synthetic: bool
    rows_read: int | None
    rows_rejected: int | None
    rows_counted_once: int | None
    exposures: int | None
    fallback_exposures: int | None
    ead_read: float | None
    ead_rejected: float | None
    ead_counted_once: float | None
    ead: float | None
    fallback_ead: float | None
    defaulted_ead: float | None
    collateral_value: float | None
    prior_liens: float | None
    guarantees: float | None
    weighted_lgd: float | None
    input_hashes: dict[str, str] | None
    timings: dict[str, float] | None
    manifest: dict[str, object] | None
    fingerprint: str | None
    folder: str | None
    """None once the run is pruned."""
    discarded: bool

    @property
    def acceptance(self) -> str:
        """What the finding of a gate says once this run's reason has opened it."""
        return f"Accepted by {self.started_by}: {self.accept_reason}"


def read(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[Run]:
    """The runs of a query that selects every column."""
    return [Run(**row._asdict()) for row in connection.execute(query)]


def start(connection: sa.Connection, **values: Any) -> int:
    statement = runs.insert().values(status="running", discarded=False, **values).returning(runs.c.run_id)
    return int(connection.execute(statement).scalar_one())


def get(connection: sa.Connection, run_id: int) -> Run | None:
    return _first(connection, runs.c.run_id == run_id)


def published(connection: sa.Connection, as_of: date) -> Run | None:
    """The date's current run."""
    return _first(connection, runs.c.as_of_date == as_of, runs.c.status == "published")


def published_before(connection: sa.Connection, as_of: date) -> Run | None:
    """The current run of the nearest earlier published date."""
    return _first(connection, runs.c.as_of_date < as_of, runs.c.status == "published")


def latest(connection: sa.Connection, as_of: date) -> Run | None:
    """The date's newest run that came to an end of its own, published or not."""
    return _first(connection, runs.c.as_of_date == as_of, runs.c.status.not_in(("running", "abandoned")))


def published_dates(connection: sa.Connection) -> list[date]:
    dates = sa.select(runs.c.as_of_date).where(runs.c.status == "published").order_by(runs.c.as_of_date)
    return list(connection.scalars(dates))


def unfinished(connection: sa.Connection, as_of: date) -> list[Run]:
    """The date's runs that were never published, and whose leftovers are not yet cleared away."""
    statuses = runs.c.status.in_((*UNFINISHED, "abandoned"))
    return read(connection, runs.select().where(runs.c.as_of_date == as_of, statuses, ~runs.c.discarded))


def stale_dates(connection: sa.Connection) -> list[date]:
    """Published dates whose delta feeds build, at any remove, on a run that is restated or withdrawn."""
    chain = sa.select(runs.c.run_id, runs.c.as_of_date, runs.c.status, runs.c.builds_on_run_id)
    outdated, dates = set(), []
    for run in connection.execute(chain.order_by(runs.c.as_of_date)):
        if run.status in ("restated", "withdrawn") or run.builds_on_run_id in outdated:
            outdated.add(run.run_id)
            dates += [run.as_of_date] * (run.status == "published")
    return dates


def change(connection: sa.Connection, run_id: int, only_if: Iterable[str], **values: Any) -> bool:
    """Changes a run that has one of these statuses, and says whether it had."""
    statement = runs.update().where(runs.c.run_id == run_id, runs.c.status.in_(only_if)).values(**values)
    return connection.execute(statement).rowcount == 1


def replan_latest(connection: sa.Connection) -> None:
    """For when the newest date has moved back. Readers of lgd_scores_latest may have kept their plans."""
    if connection.dialect.name != "sqlite":
        # Two transactions cannot alter one function at once.
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtext("lgd_recent_date"))))
        connection.exec_driver_sql("ALTER FUNCTION lgd_recent_date() IMMUTABLE")


def resume(connection: sa.Connection, run_id: int) -> None:
    """Takes up a stopped run whose files are still there. What blocked it is no longer a finding."""
    stopped = runs.update().where(
        runs.c.run_id == run_id, runs.c.status.in_(("blocked", "failed")), ~runs.c.discarded
    )
    if connection.execute(stopped.values(status="running", message=None, finished_at=None)).rowcount:
        own = data_issues.delete().where(data_issues.c.run_id == run_id)
        connection.execute(own.where(data_issues.c.consequence == "blocked"))


def forget(connection: sa.Connection, run_id: int) -> None:
    """Removes a run that turned out to have nothing to do."""
    forget_findings(connection, run_id)
    connection.execute(runs.delete().where(runs.c.run_id == run_id))


def forget_findings(connection: sa.Connection, run_id: int) -> None:
    connection.execute(data_issues.delete().where(data_issues.c.run_id == run_id))


def record_findings(connection: sa.Connection, run: Run, step: str, findings: Iterable["pa.Table"]) -> None:
    """Replaces the findings of one step, which may be tried more than once."""
    import pyarrow as pa

    from lgd_models.warehouse import bulk

    connection.execute(
        data_issues.delete().where(data_issues.c.run_id == run.run_id, data_issues.c.step == step)
    )
    for piece in findings:
        for name, value in (("run_id", run.run_id), ("as_of_date", run.as_of_date), ("step", step)):
            piece = piece.append_column(name, pa.repeat(value, len(piece)))
        bulk.insert(connection, data_issues, piece)


def record_overrides(connection: sa.Connection, run: Run, applied: Iterable["pa.Table"]) -> None:
    """Replaces the record of the overrides that a run applied."""
    import pyarrow as pa

    from lgd_models.warehouse import bulk

    connection.execute(overrides.delete().where(overrides.c.run_id == run.run_id))
    for table in applied:
        for name, value in (("run_id", run.run_id), ("as_of_date", run.as_of_date)):
            table = table.append_column(name, pa.repeat(value, len(table)))
        bulk.insert(connection, overrides, table)


def count_findings(connection: sa.Connection, run_id: int) -> dict[str, int]:
    """By consequence."""
    consequence = data_issues.c.consequence
    counts = (
        sa.select(consequence, sa.func.count()).where(data_issues.c.run_id == run_id).group_by(consequence)
    )
    return dict(connection.execute(counts.order_by(consequence)).all())


def _first(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> Run | None:
    newest = runs.select().where(*conditions).order_by(runs.c.as_of_date.desc(), runs.c.run_id.desc())
    return next(iter(read(connection, newest.limit(1))), None)
