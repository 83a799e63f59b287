"""Whether the date that is due is published, and how the recent runs went. Reads only lgd_runs."""

from dataclasses import dataclass
from datetime import date, datetime

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.warehouse.tables import runs


@dataclass(frozen=True)
class RunSummary:
    run_id: int
    as_of_date: date
    status: str
    exposures: int | None
    ead: float | None
    weighted_lgd: float | None
    started_by: str
    started_at: datetime
    finished_at: datetime | None
    message: str | None


@dataclass(frozen=True)
class Status:
    due: date
    """The latest as-of date whose deadline has passed."""
    deadline: datetime
    state: str
    """Of the due date: `published`, `missing`, or the status of its newest run."""
    headline: str
    runs: list[RunSummary]
    """Newest first."""

    @property
    def published(self) -> bool:
        return self.state == "published"


def status(home: Home, now: datetime, last: int = 10) -> Status:
    schedule = Schedule(home.settings.timezone, home.settings.schedule)
    due = schedule.last_due(now)
    newest = runs.select().with_only_columns(*runs.c[*RunSummary.__annotations__])
    newest = newest.order_by(runs.c.run_id.desc())
    with Installation(home) as installation, installation.warehouse.read() as connection:
        recent = [RunSummary(*row) for row in connection.execute(newest.limit(last))]
        tries = [RunSummary(*row) for row in connection.execute(newest.where(runs.c.as_of_date == due))]
    # A restatement that was blocked leaves the date published.
    run = next((run for run in tries if run.status == "published"), tries[0] if tries else None)
    deadline = schedule.local(schedule.deadline(due))
    return Status(due, deadline, run.status if run else "missing", _headline(due, deadline, run), recent)


def _headline(due: date, deadline: datetime, run: RunSummary | None) -> str:
    if run and run.status == "published":
        return f"{due}, the last date due, is published."
    late = f"{due} was due at {deadline:%H:%M %Z on %Y-%m-%d}, and is not published."
    if run is None:
        return (
            f"{late} No run has read its feeds. Check that they have arrived, and that Airflow is up "
            "with lgd_nightly unpaused."
        )
    if run.status == "running":
        since = run.started_at.astimezone(deadline.tzinfo)
        return (
            f"{late} Run {run.run_id} started at {since:%H:%M on %Y-%m-%d} and has not finished. "
            "If nothing is working on it, run the date again."
        )
    return f"{late} Run {run.run_id} ended as {run.status}." + (f"\n{run.message}" if run.message else "")
