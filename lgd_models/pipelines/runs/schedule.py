"""Which as-of date is scored when. The DAGs and `lgd status` both ask here, so they cannot disagree.

Moments go out in UTC: two times of one zone compare by their clock faces, which is wrong in the hour
that daylight saving repeats.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from lgd_models.config.due_dates import DAY, DueDates
from lgd_models.config.operations import ScheduleSettings

HOURS_TO_DEADLINE = 5


@dataclass(frozen=True)
class Schedule:
    timezone: str
    settings: ScheduleSettings

    @property
    def dates(self) -> DueDates:
        return DueDates(self.settings)

    @property
    def deadline_hour(self) -> int:
        given = self.settings.deadline_hour
        return (self.settings.hour + HOURS_TO_DEADLINE) % 24 if given is None else given

    def moment(self, day: date, hour: int = 0) -> datetime:
        """That hour on the local clock: the first of a repeated hour, and the next for a skipped one."""
        return datetime.combine(day, time(hour), ZoneInfo(self.timezone)).astimezone(UTC)

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(ZoneInfo(self.timezone))

    def start(self, as_of: date) -> datetime:
        """When the night for `as_of` starts."""
        return self.moment(as_of + DAY, self.settings.hour)

    def deadline(self, as_of: date) -> datetime:
        """By when it should be published: the first time after its start that the clock shows the hour."""
        days = 1 if self.deadline_hour > self.settings.hour else 2
        return self.moment(as_of + days * DAY, self.deadline_hour)

    def end_of_wait(self, as_of: date) -> datetime:
        """When a scheduled night stops waiting for its feeds."""
        return self.start(as_of) + timedelta(hours=self.settings.wait_hours)

    def last_ended(self, now: datetime) -> date:
        """The latest due date before today."""
        return self.dates.on_or_before(self.local(now).date() - DAY)

    def last_started(self, now: datetime) -> date:
        as_of = self.last_ended(now)
        return as_of if self.start(as_of) <= now else self.dates.on_or_before(as_of - DAY)

    def last_due(self, now: datetime) -> date:
        """The latest as-of date whose deadline has passed."""
        as_of = self.last_started(now)
        return as_of if self.deadline(as_of) <= now else self.dates.on_or_before(as_of - DAY)

    def earliest_to_catch_up(self, now: datetime) -> date:
        latest = self.last_started(now)
        return min([latest, *self.dates.before(latest, self.settings.catch_up)])

    def day_named(self, moment: datetime) -> date:
        """The local day of `moment`, but midnight UTC is how Airflow hands on a date with no time."""
        in_utc = moment.astimezone(UTC)
        return in_utc.date() if in_utc.time() == time(0) else self.local(moment).date()

    def as_of_for(self, logical_date: datetime | None, triggered: datetime) -> date:
        """What a run scores when it is given no date: the day of its logical date.

        Airflow fills in the present moment where nobody chose one, and that means the last due date.
        """
        if logical_date is None:
            return self.last_ended(triggered)
        day = self.day_named(logical_date)
        bare = logical_date in (self.moment(day), datetime.combine(day, time(0), UTC))
        return self.last_ended(triggered) if not bare and day == self.local(triggered).date() else day
