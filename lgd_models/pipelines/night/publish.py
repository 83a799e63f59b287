"""Publishes a loaded and audited run, in one small transaction."""

import logging
import time
from contextlib import suppress
from datetime import UTC, datetime

import sqlalchemy as sa

from lgd_models.errors import LgdError, Refused, Unavailable
from lgd_models.pipelines.runs import closing, lifecycle
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.warehouse import runs, scores, visibility

log = logging.getLogger(__name__)


def publish(run: StoredRun) -> None:
    if not run.manifest.audited:
        raise Refused(
            f"Run {run.run_id} has not passed its audit, so it is not published. Clear the audit task."
        )
    log.info("Publishing")
    started = time.monotonic()
    with run.site.warehouse.read() as connection:
        loaded = scores.loaded(connection, run.run_id)
    if loaded != {shard: part.rows for shard, part in enumerate(run.validated.shards)}:
        raise Refused(f"Not all of run {run.run_id} is loaded, so it is not published. Clear the load tasks.")
    scores.analyze(run.site.warehouse, run.as_of)
    try:
        with run.site.warehouse.write(lock=f"publish {run.as_of}") as connection:
            _make_current(run, connection, started)
            _check_readable(run, connection)
    except (Unavailable, lifecycle.Superseded):
        # The connection can drop after the commit took effect, and a task can be tried twice at once.
        if StoredRun.get(run.site, run.run_id).row.status != "published":
            raise
    # The date is out. Whatever is not cleared away now is by the date's next run, or by lgd prune.
    with suppress(LgdError):
        lifecycle.clear_away(run.site, run.as_of)


def _make_current(run: StoredRun, connection: sa.Connection, started: float) -> None:
    current, now = runs.published(connection, run.as_of), datetime.now(UTC)
    if current is not None:
        if run.row.restate_reason is None:
            raise lifecycle.Superseded(
                f"{run.as_of} is already published. Run it again to compare the inputs."
            )
        closing.check_open(connection, run.as_of)
        runs.change(connection, current.run_id, ["published"], status="restated")
    for other in runs.unfinished(connection, run.as_of):
        if other.run_id != run.run_id:
            message = f"Run {run.run_id} published the date first."
            runs.change(
                connection, other.run_id, ["running"], status="abandoned", message=message, finished_at=now
            )
    timings = {"score": run.manifest.scoring_seconds, "total": (now - run.row.started_at).total_seconds()}
    lifecycle.save(
        run,
        connection,
        "publish",
        started,
        more_timings=timings,
        status="published",
        finished_at=now,
        replaces_run_id=current and current.run_id,
    )
    if run.row.restate_reason:
        closing.record_restatement(connection, run.run_id, current)


def _check_readable(run: StoredRun, connection: sa.Connection) -> None:
    """Reads the date as the capital engine will. A refusal undoes the publication, unseen."""
    expected = sum(shard.rows for shard in run.validated.shards)
    if (visible := visibility.rows_in_view(connection, run.row)) != expected:
        raise Refused(
            f"Run {run.run_id} loaded {expected:,} scores, but lgd_scores would show {visible:,}, so "
            f"{run.as_of} is not published. Rows were removed meanwhile, as by lgd prune. Run the date again."
        )
