"""Calendar quarters, and the publication that closes each."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from lgd_models.config.due_dates import DueDates
from lgd_models.config.operations import ScheduleSettings
from lgd_models.errors import UsageError

JUST_ENDED = timedelta(days=14)
EVERY_DAY = DueDates(ScheduleSettings())


@dataclass(frozen=True, order=True)
class Quarter:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> "Quarter":
        match = re.fullmatch(r"((?:19|2[0-9])[0-9]{2})[- ]?Q([1-4])", text.strip().upper())
        if not match:
            raise UsageError(f'"{text}" is not a quarter. Write it as 2026Q3.')
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def of(cls, day: date) -> "Quarter":
        return cls(day.year, (day.month + 2) // 3)

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"

    def plus(self, quarters: int) -> "Quarter":
        year, position = divmod(self.year * 4 + self.number - 1 + quarters, 4)
        return Quarter(year, position + 1)

    @property
    def last_day(self) -> date:
        return self.window_start(0) - timedelta(days=1)

    def window_start(self, months: int) -> date:
        """The first day of the `months` months that end with this quarter."""
        year, month = divmod(self.year * 12 + self.number * 3 - months, 12)
        return date(year, month + 1, 1)


def closing_date(quarter: Quarter, published: Iterable[date], due: DueDates = EVERY_DAY) -> date | None:
    """The first published date on or after the quarter's last due date."""
    last = due.month_end(quarter.last_day)
    return min((day for day in published if day >= last), default=None)


def closed_quarters(published: Iterable[date], due: DueDates = EVERY_DAY) -> dict[Quarter, date]:
    """Each quarter that has been closed, with its closing date.

    A new installation starts with the quarter of its first publication, or the one that had just ended.
    """
    days, closed = sorted(published), {}
    quarter = Quarter.of(days[0] - JUST_ENDED) if days else None
    while quarter and (closing := closing_date(quarter, days, due)):
        closed[quarter] = closing
        quarter = quarter.plus(1)
    return closed


def dates_to_keep(published: Iterable[date], due: DueDates = EVERY_DAY) -> set[date]:
    """The dates that backtests need: each quarter's closing one, and the first of each month.

    Any past score may become the estimate of a year before a default. With these kept, the estimate
    that is found is at most a month later than the one that was pruned.
    """
    days = sorted(published, reverse=True)
    return {*{(day.year, day.month): day for day in days}.values(), *closed_quarters(days, due).values()}
