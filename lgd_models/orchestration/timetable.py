"""The timetable of lgd_nightly, whose logical date is the as-of date.

With Airflow's cron timetables the logical date has the hour of the run in it, so a backfill from one
bare date to another loses a day at one end, and which end depends on the zone and the season.
"""

from datetime import UTC, date, datetime
from typing import Any

import pendulum
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable
from airflow.utils.types import DagRunType

from lgd_models.config.due_dates import DAY
from lgd_models.config.operations import ScheduleSettings
from lgd_models.orchestration.operations import read_operations
from lgd_models.pipelines.runs.schedule import Schedule

_DAYS = {"calendar": "the day just ended", "business": "each business day", "month_end": "each month-end"}


class NightlyTimetable(Timetable):
    """One run for each due date, at `hour` on the next day. With no `settings`, the home's calendar."""

    def __init__(self, timezone: str, hour: int, settings: ScheduleSettings | None = None) -> None:
        settings = settings or read_operations().schedule.settings
        self._schedule = Schedule(timezone, settings.model_copy(update={"hour": hour, "deadline_hour": None}))
        self.description = f"At {hour:02}:00 {timezone}, for {_DAYS[settings.days]}"

    @property
    def summary(self) -> str:
        settings = self._schedule.settings
        after = "" if settings.days == "calendar" else f", after {_DAYS[settings.days]}"
        return f"{settings.hour:02}:00 {self._schedule.timezone}{after}"

    def serialize(self) -> dict[str, Any]:
        """With the whole calendar, so that the scheduler need not read the home."""
        settings = self._schedule.settings
        changed = settings.model_dump(mode="json", exclude_defaults=True)
        return {**changed, "timezone": self._schedule.timezone, "hour": settings.hour}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "NightlyTimetable":
        settings = ScheduleSettings(**{name: value for name, value in data.items() if name != "timezone"})
        return cls(data["timezone"], settings.hour, settings)

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return self._day(self._schedule.as_of_for(run_after, datetime.now(UTC)))

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        schedule, now, candidates = self._schedule, datetime.now(UTC), []
        if last_automated_data_interval is not None:
            # By the middle of the interval, which stays in its day if the time zone is changed.
            start, end = last_automated_data_interval
            candidates.append(schedule.local(start + (end - start) / 2).date() + DAY)
        if restriction.earliest is not None:
            candidates.append(schedule.day_named(restriction.earliest))
        if not candidates or (last_automated_data_interval is None and not restriction.catchup):
            candidates.append(schedule.last_started(now))
        elif not restriction.catchup:
            candidates.append(schedule.earliest_to_catch_up(now))
        as_of = schedule.dates.on_or_after(max(candidates))
        if restriction.latest is not None and as_of > schedule.day_named(restriction.latest):
            return None
        return DagRunInfo(run_after=pendulum.instance(schedule.start(as_of)), data_interval=self._day(as_of))

    def generate_run_id(
        self,
        *,
        run_type: DagRunType,
        run_after: pendulum.DateTime,
        data_interval: DataInterval | None,
        **extra: Any,
    ) -> str:
        if run_type != DagRunType.SCHEDULED or data_interval is None:
            return run_type.generate_run_id(suffix=run_after.isoformat())
        return run_type.generate_run_id(suffix=self._schedule.day_named(data_interval.start).isoformat())

    def _day(self, as_of: date) -> DataInterval:
        start, end = self._schedule.moment(as_of), self._schedule.moment(as_of + DAY)
        return DataInterval(pendulum.instance(start), pendulum.instance(end))
