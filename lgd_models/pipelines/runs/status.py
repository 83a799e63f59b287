"""Which dates are published and which are not, and how the recent runs went. Reads no score and no file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime, timedelta

from lgd_models.config.due_dates import DueDates
from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.reports.formats import some_dates
from lgd_models.warehouse import dates, lookups
from lgd_models.warehouse.runs import Run

# A waiting night looks for its feeds every minute. One that has not looked for this long has stopped.
STILL_WAITING = timedelta(minutes=10)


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

    @classmethod
    def of(cls, run: Run) -> "RunSummary":
        return cls(*(getattr(run, field.name) for field in fields(cls)))


@dataclass(frozen=True)
class Status:
    due: date
    """The latest as-of date whose deadline has passed."""
    deadline: datetime
    state: str
    """Of the due date: `published`, `missing`, or the status of its newest run."""
    headline: str
    missing: list[date]
    """The due dates since the first publication that have none, up to `due`."""
    waiting: dict[date, list[str]]
    """The nights that wait, each with the feeds that have not arrived."""
    runs: list[RunSummary]
    """Newest first."""

    @property
    def published(self) -> bool:
        return self.state == "published"


def status(home: Home, now: datetime, last: int = 10) -> Status:
    schedule = Schedule(home.settings.timezone, home.settings.schedule)
    due = schedule.last_due(now)
    with Installation(home) as site, site.warehouse.read() as connection:
        recent, tries = lookups.recent_runs(connection, last), lookups.runs_of(connection, due)
        known, waits = dates.published(connection), dates.waiting(connection, now - STILL_WAITING)
    missing = missing_dates(schedule.dates, known, due)
    waiting = {day: feeds for day, feeds in waits.items() if day not in known or day in missing}
    # A restatement that was blocked leaves the date published.
    run = next((run for run in tries if run.status == "published"), tries[-1] if tries else None)
    deadline = schedule.local(schedule.deadline(due))
    headline = "\n".join([_headline(due, deadline, run, waiting), *_gaps([d for d in missing if d != due])])
    state, summaries = run.status if run else "missing", [RunSummary.of(run) for run in recent]
    return Status(due, deadline, state, headline, missing, waiting, summaries)


def missing_dates(due: DueDates, known: Mapping[date, dates.PublishedDate], last: date) -> list[date]:
    """The due dates from the first publication to `last` that have none. A withdrawn date has none."""
    out = {day for day, found in known.items() if found.state != "withdrawn"}
    first = max(min(out, default=date.max), due.settings.gaps_from or date.min)
    return [day for day in due.between(first, last) if day not in out]


def date_states(site: Installation, first: date, last: date) -> dict[date, str]:
    """Each date of the range that is due or was published, with its state."""
    with site.warehouse.read() as connection:
        known, newest = dates.published(connection), lookups.newest_of_each_date(connection)
    blocked = {day for day, run in newest.items() if run.status == "blocked"}
    due = DueDates(site.home.settings.schedule).between(first, last)
    states = {day: "blocked" if day in blocked else "missing" for day in due}
    states |= {day: found.state for day, found in known.items() if first <= day <= last}
    return dict(sorted(states.items()))


def note_wait(home: Home, as_of: date, waits_for: Sequence[str]) -> None:
    with Installation(home) as site, site.warehouse.write() as connection:
        dates.note_wait(connection, as_of, waits_for)


def _headline(due: date, deadline: datetime, run: Run | None, waiting: Mapping[date, list[str]]) -> str:
    if run and run.status == "published":
        return f"{due}, the last date due, is published."
    late = f"{due} was due at {deadline:%H:%M %Z on %Y-%m-%d}, and is not published."
    if due in waiting:
        return "\n".join([f"{late} The night is waiting for its feeds:", *waiting[due]])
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
    if run.status == "withdrawn":
        return f"{late} Run {run.run_id} has been withdrawn. Run the date again."
    return f"{late} Run {run.run_id} ended as {run.status}." + (f"\n{run.message}" if run.message else "")


def _gaps(days: Sequence[date]) -> list[str]:
    return [f"Earlier due dates are not published: {some_dates(days)}. Run them in order."] if days else []
