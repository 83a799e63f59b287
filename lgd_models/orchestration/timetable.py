"""The timetable of lgd_nightly, whose logical date is the as-of date.

With Airflow's cron timetables the logical date has the hour of the run in it, so a backfill from one
bare date to another loses a day at one end, and which end depends on the zone and the season.
"""

from datetime import UTC, date, datetime
from typing import Any

import pendulum
from airflow.timetables.base import DagRunInfo, DataInterval, TimeRestriction, Timetable
from airflow.utils.types import DagRunType

from lgd_models.config.operations import ScheduleSettings
from lgd_models.pipelines.runs.schedule import DAY, Schedule


class NightlyTimetable(Timetable):
    """One run for each local day, at `hour` on the next."""

    def __init__(self, timezone: str, hour: int) -> None:
        self._schedule = Schedule(timezone, ScheduleSettings(hour=hour))
        self.description = f"At {hour:02}:00 {timezone}, for the day just ended"

    @property
    def summary(self) -> str:
        return f"{self._schedule.settings.hour:02}:00 {self._schedule.timezone}"

    def serialize(self) -> dict[str, Any]:
        return {"timezone": self._schedule.timezone, "hour": self._schedule.settings.hour}

    @classmethod
    def deserialize(cls, data: dict[str, Any]) -> "NightlyTimetable":
        return cls(data["timezone"], data["hour"])

    def infer_manual_data_interval(self, *, run_after: pendulum.DateTime) -> DataInterval:
        return self._day(self._schedule.as_of_for(run_after, datetime.now(UTC)))

    def next_dagrun_info(
        self, *, last_automated_data_interval: DataInterval | None, restriction: TimeRestriction
    ) -> DagRunInfo | None:
        schedule, candidates = self._schedule, []
        if last_automated_data_interval is not None:
            # By the middle of the interval, which stays in its day if the time zone is changed.
            start, end = last_automated_data_interval
            candidates.append(schedule.local(start + (end - start) / 2).date() + DAY)
        if restriction.earliest is not None:
            candidates.append(schedule.day_named(restriction.earliest))
        if not restriction.catchup or not candidates:
            candidates.append(schedule.last_started(datetime.now(UTC)))
        as_of = max(candidates)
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
