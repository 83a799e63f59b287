"""What a home's earlier nights were like. Each run hands it on to the next, with its own night added."""

import calendar
import math
from dataclasses import dataclass, field
from datetime import date, timedelta
from statistics import median
from typing import NamedTuple

KEPT_NIGHTS, KEPT_MONTH_TURNS = 60, 24
ENOUGH_TO_ALLOW_MORE, ENOUGH_TO_ALLOW_LESS = 3, 10
ALIKE = 4
"""Two gaps between dates are alike if one is at most so many times the other: a day and a long weekend."""
A_MONTH = timedelta(days=31)


class Measure(NamedTuple):
    """How large one kind of change was on one night."""

    extent: float = 0.0
    """A share of the rows that it could have touched."""
    stake: float = 0.0
    """A share of the book's EAD."""
    gated: bool = False


@dataclass(frozen=True)
class PastNight:
    as_of: date
    days: int
    """Since the date that it was held against."""
    measures: dict[str, Measure] = field(default_factory=dict)
    repeated: dict[str, bool] = field(default_factory=dict)
    """For each source of each feed, whether its file was that date's again."""

    @property
    def turns_the_month(self) -> bool:
        """The last business day may be three days before the month's end."""
        days_left = calendar.monthrange(self.as_of.year, self.as_of.month)[1] - self.as_of.day
        return days_left < 3 or self.days >= self.as_of.day


@dataclass(frozen=True)
class Usual:
    extent: float = 0.0
    stake: float = 0.0
    settled: bool = False
    """Whether so many nights are known that they replace what a new home is allowed."""


@dataclass(frozen=True)
class Memory:
    nights: list[PastNight] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    """The values for which `where` has removed rows."""
    last_known_ead: dict[str, float] = field(default_factory=dict)
    """Of the exposures whose EAD cannot be used."""

    def usual(self, name: str, tonight: PastNight) -> Usual:
        """By nights with a like gap. At the turn of a month, what earlier turns brought is usual too."""
        alike = [past for past in self.nights if 1 / ALIKE <= past.days / max(tonight.days, 1) <= ALIKE]
        groups = [[past for past in alike if not past.turns_the_month]]
        if tonight.turns_the_month:
            groups.append([past for past in alike if past.turns_the_month])
        extent = stake = 0.0
        for group in (group for group in groups if len(group) >= ENOUGH_TO_ALLOW_MORE):
            seen = [(past.measures.get(name, Measure()), max(tonight.days / past.days, 1)) for past in group]
            extent = max(extent, _high([(each.extent * longer, each.gated) for each, longer in seen]))
            stake = max(stake, _high([(each.stake * longer, each.gated) for each, longer in seen]))
        return Usual(extent, stake, len(groups[-1]) >= ENOUGH_TO_ALLOW_LESS)

    def last_month(self, name: str, as_of: date) -> list[float]:
        recent = (past for past in self.nights if as_of - past.as_of < A_MONTH)
        return [past.measures.get(name, Measure()).extent for past in recent]

    def repeats(self, source: str, as_of: date) -> list[bool]:
        """Whether a file came again on each like day, up to the night on which it last changed."""
        known = [past for past in self.nights if source in past.repeated]
        alike = [past for past in known if _is_weekend(past.as_of) == _is_weekend(as_of)]
        seen = [past.repeated[source] for past in (alike if len(alike) >= 2 else known)]
        while seen and seen[-1]:
            seen.pop()
        return seen

    def nights_with(self, tonight: PastNight) -> list[PastNight]:
        nights = [*self.nights, tonight]
        turns = [past for past in nights if past.turns_the_month][-KEPT_MONTH_TURNS:]
        others = [past for past in nights if not past.turns_the_month][-KEPT_NIGHTS:]
        return sorted([*turns, *others], key=lambda past: past.as_of)


def _high(seen: list[tuple[float, bool]]) -> float:
    """What a tenth of the nights reached, and at least two. What closed a gate counts only as the norm."""
    passed = sorted((0.0 if gated else value for value, gated in seen), reverse=True)
    return max(passed[max(math.ceil(len(seen) / 10), 2) - 1], median(value for value, _ in seen))


def _is_weekend(day: date) -> bool:
    return day.weekday() >= calendar.SATURDAY
