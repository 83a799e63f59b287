"""The night's figures, sent wherever Airflow sends its own metrics: StatsD or OpenTelemetry."""

from typing import get_args

from airflow.sdk.observability import stats

from lgd_models.config.home import Home
from lgd_models.findings import Consequence
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.nightly import Outcome
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.pipelines.runs.status import Status
from lgd_models.warehouse import lookups

TOTALS = ("exposures", "fallback_exposures", "ead", "fallback_ead", "defaulted_ead", "weighted_lgd")


def send_night(home: Home, outcome: Outcome) -> None:
    """Gauges describe the latest date, so a backfill of earlier ones leaves them alone."""
    count_night("published")
    with Installation(home) as site, site.warehouse.read() as connection:
        latest = lookups.latest_published(connection, 1)
    if not latest or latest[0].run_id != outcome.run_id:
        return
    for name in TOTALS:
        if name in outcome.totals:
            stats.gauge(f"lgd.{name}", outcome.totals[name])
    for consequence in get_args(Consequence):
        stats.gauge(f"lgd.findings.{consequence}", outcome.findings.get(consequence, 0))
    if latest[0].finished_at and latest[0].replaces_run_id is None:
        deadline = Schedule(home.settings.timezone, home.settings.schedule).deadline(outcome.as_of)
        stats.gauge("lgd.seconds_late", max((latest[0].finished_at - deadline).total_seconds(), 0))


def count_night(outcome: str) -> None:
    stats.incr(f"lgd.nights.{outcome}")


def send_deadline(status: Status) -> None:
    stats.gauge("lgd.deadline_missed", int(not status.published))
    stats.gauge("lgd.missing_dates", len(status.missing))
