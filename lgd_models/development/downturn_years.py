"""Which years were a downturn: those that the modeller names, or the worst of the macro feed."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.values import Ints, category_key

HISTORY_YEARS = 20
MIN_YEARS = 5
NEARLY_AS_BAD = 0.75
"""A year counts if it is this share of the way from the median year to the worst."""

_BAD_WHEN_HIGH = re.compile("unemp|jobless|default|insolven|bankrupt|arrears|delinquen")
_BAD_WHEN_FALLING = re.compile("gdp|gnp|output|production|hous|home|propert|real_estate|hpi")
_A_CHANGE = re.compile("growth|change|yoy|gap")


def separate(years: Iterable[int]) -> list[list[int]]:
    """Years that follow each other are one downturn."""
    ordered = np.array(sorted(set(years)), dtype=int)
    return [run.tolist() for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(run)]


def span(years: list[int]) -> str:
    return f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])


def spans(years: Iterable[int]) -> str:
    """As --downturn-years takes them."""
    return ",".join(map(span, separate(years)))


def downturn_numbers(default_dates: pd.Series, years: Iterable[int]) -> Ints:
    """For each default, its downturn's position in `separate(years)`, or -1."""
    numbers = {year: number for number, run in enumerate(separate(years)) for year in run}
    return np.asarray(default_dates.dt.year.map(numbers).fillna(-1), dtype=np.intp)


def worst_years(observations: pd.DataFrame, until: date, first_default: int | None) -> dict[str, list[int]]:
    """For each series whose name says which way is bad, its worst calendar years (Regulation 2021/930).

    They are sought in the last twenty years, or since the year of the first default if that is earlier.
    """
    since = min(until.year - HISTORY_YEARS + 1, first_default or until.year)
    known, found = observations[observations["date"] <= pd.Timestamp(until)], {}
    for name, rows in known.groupby(known["series"].map(category_key)):
        badness = _badness(str(name), rows).loc[since:].dropna()
        if len(badness) >= MIN_YEARS and (worst := badness.max() - badness.median()) > 1e-9:
            found[str(name)] = badness.index[badness - badness.median() >= NEARLY_AS_BAD * worst].tolist()
    return found


def _badness(name: str, rows: pd.DataFrame) -> pd.Series:
    """By calendar year, higher where worse. Empty for a series that is not recognised."""
    by_year = rows["value"].groupby(rows["date"].dt.year)
    # A year that is mostly missing would stand for its season.
    yearly = by_year.mean().where(by_year.count() > by_year.count().median() / 2)
    yearly = yearly.reindex(range(yearly.index.min(), yearly.index.max() + 1))
    if _BAD_WHEN_HIGH.search(name):
        return yearly
    if not _BAD_WHEN_FALLING.search(name):
        return yearly.iloc[:0]
    is_a_change = _A_CHANGE.search(name) or (rows["value"] <= 0).any()
    return -yearly if is_a_change else 1 - yearly / yearly.shift()
