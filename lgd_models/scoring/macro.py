"""Macro drivers as they were known at the time, with the transforms of Tobback et al. (2012).

A driver's name says all of it, so that a model version means the same for ever:
`macro.SERIES[.TRANSFORM][.lagMONTHS]`, such as `macro.unemployment` or `macro.real_gdp.growth.lag1`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.values import Floats, category_key

PUBLICATION_LAG_MONTHS = 2
OVERDUE_MONTHS = 6

# x(k) is the series k years before the observation.
TRANSFORMS: dict[str, Callable[[Callable[[int], Floats]], Floats]] = {
    "level": lambda x: x(0),
    "average": lambda x: (x(0) + x(1) + x(2) + x(3) + x(4)) / 5,
    "growth": lambda x: (x(0) - x(1)) / x(1),
    "relative_trend": lambda x: (x(0) - x(4)) / (4 * x(4)),
    "absolute_trend": lambda x: (x(0) - x(4)) / 4,
}
_NAME = re.compile(rf"macro\.(.+?)(?:\.({'|'.join(TRANSFORMS)}))?(?:\.lag(\d{{1,3}}))?", re.DOTALL)


@dataclass(frozen=True)
class MacroDriver:
    series: str
    transform: str
    lag_months: int

    @classmethod
    def named(cls, name: str) -> "MacroDriver":
        parts = _NAME.fullmatch(name)
        if parts is None:
            raise ValueError(f"{name} is not a macro driver")
        return cls(category_key(parts[1]), parts[2] or "level", int(parts[3] or PUBLICATION_LAG_MONTHS))


def is_macro(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def macro_drivers(observations: pd.DataFrame, names: Sequence[str], dates: Any) -> pd.DataFrame:
    """A column for each name and a row for each date, from observations with series, date and value.

    NaN where the series is missing, has too short a history, conflicts with itself, or is stale.
    """
    days = pd.DatetimeIndex(pd.to_datetime(dates)).as_unit("s")
    dated = observations.dropna(subset=["series", "date"])
    keys = dated["series"].map({series: category_key(series) for series in dated["series"].unique()})
    columns = {}
    for name in names:
        driver = MacroDriver.named(name)
        columns[name] = _as_known(_history(dated[keys == driver.series]), driver, days)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(days)), dtype="float64")


def _history(observations: pd.DataFrame) -> pd.Series:
    """Values by date, without the dates that have two different ones."""
    dates = pd.DatetimeIndex(pd.to_datetime(observations["date"])).as_unit("s")
    values = pd.Series(observations["value"].to_numpy("float64"), dates).groupby(level=0)
    return values.min().where(values.min() == values.max())


def _as_known(history: pd.Series, driver: MacroDriver, days: pd.DatetimeIndex) -> Floats:
    dates = pd.DatetimeIndex(history.index)
    period = _period_months(dates)
    # Statistical offices date a month or a quarter by its first day, long before it can be measured.
    dated_by_start = bool((dates.day == 1).all())
    history = history.dropna()
    if history.empty:
        return np.full(len(days), np.nan)
    known_from = pd.DatetimeIndex(history.index) + pd.DateOffset(
        months=driver.lag_months + period * dated_by_start
    )
    stale_from = known_from + pd.DateOffset(months=period + OVERDUE_MONTHS)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = TRANSFORMS[driver.transform](lambda years: _years_earlier(history, years))
    latest = known_from.searchsorted(days, side="right") - 1
    usable = (latest >= 0) & (days < stale_from[latest]) & np.isfinite(values[latest])
    return np.where(usable, values[latest], np.nan)


def _period_months(dates: pd.DatetimeIndex) -> int:
    """The usual months between observations: 0 for a daily or weekly series."""
    if len(dates) < 2:
        return 1
    return round(float(np.median((dates[1:] - dates[:-1]).days)) / 30.44)


def _years_earlier(history: pd.Series, years: int) -> Floats:
    # A week's tolerance finds the business day or the month end that stands for the date.
    wanted = pd.DatetimeIndex(history.index) - pd.DateOffset(years=years)
    found = history.index.get_indexer(wanted, method="nearest", tolerance=pd.Timedelta(days=7))
    return np.where(found >= 0, history.to_numpy()[found], np.nan)
