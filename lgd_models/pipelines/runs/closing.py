"""Signs a date off, reopens it or withdraws it, and holds a night to what has been decided.

Each takes the lock under which the date is published, so that none crosses a publication.
"""

from datetime import date

import sqlalchemy as sa

from lgd_models.errors import Refused, UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.warehouse import dates, lookups, runs
from lgd_models.warehouse.dates import DateEvent


def sign_off(
    site: Installation, as_of: date, by: str, reason: str | None = None, seen_run_id: int | None = None
) -> DateEvent:
    """Makes the date final. With `seen_run_id`, only if that is still its run."""
    site.home.settings.governance.check_approver(by, f"sign off {as_of}")
    with site.warehouse.write(lock=f"publish {as_of}") as connection:
        run = _current(connection, as_of, seen_run_id)
        check_open(connection, as_of, "signed off again")
        if as_of in runs.stale_dates(connection):
            raise Refused(
                f"{as_of} builds on a date that has since been restated or withdrawn. Restate it first."
            )
        return dates.record(connection, run, "signed_off", by, reason or None)


def reopen(
    site: Installation, as_of: date, by: str, reason: str, seen_run_id: int | None = None
) -> DateEvent:
    site.home.settings.governance.check_approver(by, f"reopen {as_of}")
    _check_reason(reason)
    with site.warehouse.write(lock=f"publish {as_of}") as connection:
        run = _current(connection, as_of, seen_run_id)
        if not _final(connection, as_of):
            raise Refused(f"{as_of} is not signed off, so it is open already.")
        return dates.record(connection, run, "reopened", by, reason)


def withdraw(
    site: Installation, as_of: date, by: str, reason: str, seen_run_id: int | None = None
) -> DateEvent:
    site.home.settings.governance.check_approver(by, f"withdraw {as_of}")
    _check_reason(reason)
    with site.warehouse.write(lock=f"publish {as_of}") as connection:
        run = _current(connection, as_of, seen_run_id)
        check_open(connection, as_of, "withdrawn")
        event = dates.record(
            connection, run, "withdrawn", by, reason, runs.published_before(connection, as_of)
        )
        runs.change(connection, run.run_id, ["published"], status="withdrawn")
        runs.replan_latest(connection)
    return event


def check_open(connection: sa.Connection, as_of: date, deed: str = "restated") -> None:
    if final := _final(connection, as_of):
        raise Refused(
            f"{as_of} is final: {final.signed_off_by} has signed it off, so it cannot be {deed}. "
            f"An approver can reopen it: lgd reopen --as-of {as_of} --by USER --reason TEXT"
        )


def record_restatement(connection: sa.Connection, run_id: int, replaced: runs.Run | None) -> None:
    """In the transaction that has just published the run. A pruned or withdrawn date is restated too."""
    run = runs.get(connection, run_id)
    assert run is not None
    gone = [
        each for each in lookups.runs_of(connection, run.as_of_date) if each.status in ("pruned", "withdrawn")
    ]
    if before := replaced or (gone[-1] if gone else None):
        dates.record(connection, run, "restated", run.started_by, run.restate_reason, before)


def _final(connection: sa.Connection, as_of: date) -> dates.PublishedDate | None:
    found = dates.get(connection, as_of)
    return found if found and found.state == "final" else None


def _current(connection: sa.Connection, as_of: date, seen_run_id: int | None) -> runs.Run:
    run = runs.published(connection, as_of)
    if run is None:
        state = known.state if (known := dates.get(connection, as_of)) else "not published"
        raise UsageError(f"{as_of} is {state}. lgd dates lists the dates and their states.")
    if seen_run_id not in (None, run.run_id):
        raise Refused(f"Run {run.run_id} has published {as_of} since you looked. Look at its figures first.")
    return run


def _check_reason(reason: str) -> None:
    if not reason.strip():
        raise UsageError("--reason is empty. Give one: it goes on record.")
