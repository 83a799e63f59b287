"""What someone should look at, although the date is published."""

from lgd_models.pipelines.runs.review_record import incidents_of
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.reports.formats import percent, points
from lgd_models.warehouse import runs


def alert_on_movement(run: StoredRun) -> list[str]:
    """The sentences of the alert. With none, there is no alert."""
    with run.site.warehouse.read() as connection:
        previous = runs.published_before(connection, run.as_of)
        stale = [str(day) for day in runs.stale_dates(connection) if day > run.as_of]
    found = [each.message for each in incidents_of(run) if each.level == "alert"]
    now, limit = run.row.weighted_lgd, run.manifest.quality.alert_lgd_move
    if previous and now is not None and previous.weighted_lgd is not None:
        moved = now - previous.weighted_lgd
        if abs(moved) > limit:
            found.append(
                f"EAD-weighted LGD moved by {points(moved)} since {previous.as_of_date}, "
                f"to {percent(now)}. lgd report --as-of {run.as_of} shows why."
            )
    if stale:
        found.append(
            f"These dates build on a restated one, and are stale. Restate them in order: {', '.join(stale)}."
        )
    return found
