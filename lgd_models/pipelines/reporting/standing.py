"""Gathers how dates stand, from the warehouse and from what Airflow says of its runs."""

import re
from datetime import date, datetime

from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting.explanation import facts
from lgd_models.pipelines.runs.review_record import incidents_of
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.pipelines.runs.status import STILL_WAITING
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.reports.standing import DateStanding, Obstacle
from lgd_models.reports.visitor import Visitor
from lgd_models.warehouse import dates, lookups, runs

MOST_OBSTACLES = 30
# A gate's message ends with this remedy, which a page says once, beside its buttons.
_HOW_TO_ACCEPT = re.compile(r"(?<=\.) [^.]*--accept REASON\.$")


class Standings:
    def __init__(self, site: Installation, visitor: Visitor, now: datetime) -> None:
        self.site, self.visitor, self.now = site, visitor, now
        self.schedule = Schedule(site.home.settings.timezone, site.home.settings.schedule)
        with site.warehouse.read() as connection:
            self.known, self.stale = dates.published(connection), runs.stale_dates(connection)
            self.waiting = dates.waiting(connection, now - STILL_WAITING)
            self.newest = lookups.newest_of_each_date(connection)

    def of(self, as_of: date, *, in_full: bool = True) -> DateStanding:
        """Unless `in_full`, it does not look for what stopped a night."""
        known, newest = self.known.get(as_of), self.newest.get(as_of)
        attempt = (
            StoredRun.get(self.site, newest.run_id) if newest and newest.status in runs.UNFINISHED else None
        )
        if attempt and known and known.state != "withdrawn" and attempt.row.restate_reason is None:
            # It only looked whether the inputs of a published date have changed.
            attempt = None
        airflow = next((run for run in self.visitor.runs if run.as_of == as_of), None)
        ahead = airflow is not None and (newest is None or newest.started_at < airflow.queued_at)
        deadline = self.schedule.deadline(as_of)
        return DateStanding(
            as_of=as_of,
            is_due=as_of in self.schedule.dates,
            deadline=self.schedule.local(deadline),
            late=deadline <= self.now,
            known=known,
            attempt=facts(attempt) if attempt else None,
            obstacles=_obstacles(attempt) if in_full and attempt and attempt.row.status == "blocked" else [],
            waits_for=[] if known and known.state != "withdrawn" else self.waiting.get(as_of, []),
            stale=as_of in self.stale,
            airflow=airflow,
            airflow_is_ahead=ahead,
        )


def _obstacles(run: StoredRun) -> list[Obstacle]:
    with run.site.warehouse.read() as connection:
        blocking = lookups.findings(
            connection, run.run_id, skip=0, most=MOST_OBSTACLES, consequence="blocked"
        )
    gates = [incident for incident in incidents_of(run) if incident.blocks]
    told, others = {gate.message for gate in gates}, []
    for finding in (finding for finding in blocking if finding["message"] not in told):
        what, acceptable = _HOW_TO_ACCEPT.subn("", finding["message"])
        others.append(Obstacle(finding["feed"], what, "", None, bool(acceptable)))
    found = [*others, *(Obstacle(gate.feed, gate.what, gate.cause, gate.ead, True) for gate in gates)]
    return found or [Obstacle(None, run.row.message or "", "", None, False)]
