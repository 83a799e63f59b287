"""What happens to a run that does not simply go on: it is blocked, fails, is resumed or is superseded."""

import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import sqlalchemy as sa

from lgd_models.config.urls import redact
from lgd_models.errors import Blocked, LgdError, Refused
from lgd_models.findings import Finding
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.quality.listing import findings_table
from lgd_models.warehouse import runs, scores


class Superseded(LgdError):
    """Another run of the same date has taken this one's place."""


def perform(site: Installation, run_id: int, step: str, work: Callable[[StoredRun], object]) -> StoredRun:
    """Does one step of a run, unless the run is already published. Any step can be done again.

    Returns the run as it then is or, where another has published the same inputs meanwhile, that one.
    """
    run = _resume(site, run_id)
    try:
        if run.row.status == "running":
            work(run)
    except Exception as error:
        if not is_superseded(site, run_id):
            if isinstance(error, Blocked):
                block(run, step, error)
            raise
    run = StoredRun.get(site, run_id)
    return _successor(run) if _superseded(run.row) else run


def save(
    run: StoredRun,
    connection: sa.Connection,
    step: str,
    started: float,
    more_timings: dict[str, float] | None = None,
    **values: Any,
) -> None:
    """Saves a step's outcome, with the manifest and the time that it took."""
    seconds = {**(run.row.timings or {}), step: time.monotonic() - started, **(more_timings or {})}
    timings = {name: round(taken, 3) for name, taken in seconds.items()}
    if not runs.change(
        connection, run.run_id, ["running"], manifest=run.manifest.stored(), timings=timings, **values
    ):
        raise Superseded(f"Run {run.run_id} was stopped while it did its {step}. Run {run.as_of} again.")


def block(run: StoredRun, step: str, error: Blocked) -> None:
    findings = error.findings or [Finding(rule="blocked", message=str(error))]
    with run.site.warehouse.write() as connection:
        ended = {"status": "blocked", "message": _storable(str(error)), "finished_at": datetime.now(UTC)}
        if runs.change(connection, run.run_id, ["running"], **ended):
            runs.record_findings(connection, run.row, f"{step} blocked", [findings_table(findings)])


def fail(site: Installation, run_id: int, reason: str) -> None:
    """Leaves a run alone that has already come to an end."""
    with site.warehouse.write() as connection:
        ended = {"status": "failed", "message": _storable(reason), "finished_at": datetime.now(UTC)}
        runs.change(connection, run_id, ["running"], **ended)


def fail_quietly(site: Installation, run_id: int, error: BaseException) -> None:
    """The error that is being handled says more than a second one about the warehouse would."""
    with suppress(LgdError):
        fail(site, run_id, str(error) or type(error).__name__)


def is_superseded(site: Installation, run_id: int) -> bool:
    with suppress(LgdError):
        return _superseded(StoredRun.get(site, run_id).row)
    return False


def clear_away(site: Installation, as_of: date) -> None:
    """Frees what the date's stopped runs left behind. Their record, and a blocked run's feeds, stay."""
    with site.warehouse.read() as connection:
        stopped = [row for row in runs.unfinished(connection, as_of) if row.status != "running"]
    for row in stopped:
        with site.warehouse.write() as connection:
            if runs.change(connection, row.run_id, [row.status], discarded=True):
                scores.delete(connection, row.run_id, as_of)
                runs.record_overrides(connection, row, [])
                for part in ("/book", "/scores", "/work") if row.status == "blocked" else ("",):
                    site.store.remove(StoredRun(site, row).folder + part)


def _superseded(row: runs.Run) -> bool:
    return bool(row.status == "abandoned" or row.discarded)


def _resume(site: Installation, run_id: int) -> StoredRun:
    """An operator who clears a task in Airflow takes a stopped run up again."""
    run = StoredRun.get(site, run_id)
    if run.row.status not in ("blocked", "failed") or run.row.discarded:
        return run
    with site.warehouse.write() as connection:
        runs.resume(connection, run_id)
    return StoredRun.get(site, run_id)


def _successor(run: StoredRun) -> StoredRun:
    if run.row.status == "abandoned":
        run.site.store.remove(run.folder)
    with run.site.warehouse.read() as connection:
        current = runs.published(connection, run.as_of)
    if current is None:
        raise Refused(
            f"A later run of {run.as_of} has taken the place of run {run.run_id}. Run the date again."
        )
    if current.fingerprint != run.row.fingerprint:
        raise Refused(
            f"{run.as_of} has meanwhile been published by run {current.run_id}, from other inputs. "
            "To replace that, run the date again with --restate REASON."
        )
    return StoredRun(run.site, current)


def _storable(message: str) -> str:
    return redact(message).replace("\0", "\ufffd").encode(errors="replace").decode()
