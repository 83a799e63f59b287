"""What the calendar asks of a night: its date is not far ahead, and a delta skips no due date."""

from dataclasses import replace
from datetime import date

from lgd_models.config.due_dates import DAY, DueDates
from lgd_models.config.home import Home
from lgd_models.errors import Blocked
from lgd_models.findings import Finding
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.quality.listing import findings_table
from lgd_models.warehouse import runs

MOST_DAYS_AHEAD = 7


def check_not_far(run: StoredRun) -> None:
    """A mistyped year would otherwise be the latest date until that year comes."""
    ahead = (run.as_of - run.site.home.today()).days
    if ahead <= MOST_DAYS_AHEAD:
        return
    said = f"{run.as_of} is {ahead:,} days ahead, and readers would take it for the latest date until then."
    remedy = "Correct the date or, if it is right, run again with --accept REASON."
    far = Finding(rule="far_date", value=str(run.as_of), message=f"{said} {remedy}")
    with run.site.warehouse.write() as connection:
        # It was let through when it was published, and this run may turn out to have nothing to do.
        if runs.published(connection, run.as_of):
            return
        if run.row.accept_reason is None:
            raise Blocked.by(far)
        message = f"{said} {run.row.acceptance}"
        accepted = replace(far, consequence="accepted", message=message)
        runs.record_findings(connection, run.row, "date", [findings_table([accepted])])


def check_no_day_skipped(home: Home, feed: str, previous: date, as_of: date) -> None:
    """A delta holds the changes since the due date before it."""
    missing = DueDates(home.settings.schedule).on_or_after(previous + DAY)
    if missing < as_of:
        message = (
            f"The {feed} feed is a delta, and the day {missing} is missing: the last one published "
            f"before {as_of} is {previous}. Run each due date in order; one with no changes needs a header."
        )
        raise Blocked.by(Finding(feed=feed, rule="missing_day", value=str(missing), message=message))
