"""The bank's calendar: which as-of dates are due."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from lgd_models.config.operations import WEEKDAYS, ScheduleSettings, holidays_of

DAY = timedelta(days=1)


@dataclass(frozen=True)
class DueDates:
    settings: ScheduleSettings

    def __contains__(self, day: date) -> bool:
        if self.settings.days == "calendar":
            return True
        return (self.settings.days == "business" and self._is_business_day(day)) or self._ends_month(day)

    def between(self, first: date, last: date) -> list[date]:
        """Both ends included."""
        return [day for day in _days(first, last) if day in self]

    def on_or_before(self, day: date) -> date:
        while day not in self:
            day -= DAY
        return day

    def on_or_after(self, day: date) -> date:
        while day not in self:
            day += DAY
        return day

    def before(self, day: date, count: int) -> list[date]:
        """The `count` due dates that precede `day`, the nearest first."""
        found = [day]
        for _ in range(count):
            found.append(self.on_or_before(found[-1] - DAY))
        return found[1:]

    def month_end(self, day: date) -> date:
        """The last due date of the month that `day` is in."""
        return self.on_or_before(_last_of_month(day))

    def _is_business_day(self, day: date) -> bool:
        settings = self.settings
        if WEEKDAYS[day.weekday()] in settings.weekend or day in settings.closed:
            return False
        return settings.holidays is None or day not in holidays_of(settings.holidays, day.year)

    def _ends_month(self, day: date) -> bool:
        if self.settings.month_end == "last_day":
            return day == _last_of_month(day)
        return all(self._is_business_day(each) == (each == day) for each in _days(day, _last_of_month(day)))


def _days(first: date, last: date) -> Iterator[date]:
    return map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))


def _last_of_month(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])
