"""Tests the figures published during a default, on the flows that came later (ECB 2019, 2.7, 2.8)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lgd_models.backtest.calibration import t_test
from lgd_models.backtest.results import ALL, Result
from lgd_models.backtest.segments import segments
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Floats
from lgd_models.workout.calendar import add_months, as_days
from lgd_models.workout.realised import Realised

YEARS = (0, 1, 3, 5, 7)
MONTHS_TO_PUBLISH = 3


def after_years_in_default(workouts: pd.DataFrame, years: int) -> pd.DataFrame:
    """The dates between which a score counts as that of so many years in default."""
    start = add_months(as_days(workouts["default_date"]), 12 * years)
    end = np.fmin(add_months(start, MONTHS_TO_PUBLISH), as_days(workouts["resolution_date"]))
    return workouts[["exposure_id"]].astype("str").assign(start=start, end=end)


def later_loss(realised: Realised, dates: pd.Series, years: int) -> Floats:
    """The LGD from each date on. The index of `dates` holds positions in the workouts."""
    if dates.empty:
        return np.empty(0)
    workouts = realised.workouts.iloc[dates.index]
    later = realised.lgd_from(dates.index.to_numpy(), as_days(dates))
    # A loss with no flows is known only from the start of the default.
    return np.where((workouts["basis"] == "loss") & (years == 0), workouts["realised_lgd"], later)


def in_default_tests(cases: pd.DataFrame, years: int, settings: BacktestSettings) -> list[Result]:
    """`cases` have elbe, estimated and realised. A best estimate may err neither way, an LGD not be low."""
    results = []
    for segment, part in segments(cases):
        if segment != ALL and len(part) == len(cases):
            continue
        elbe, estimated, realised = (part[name].to_numpy(float) for name in ("elbe", "estimated", "realised"))
        name = f"years_in_default={years}" + ("" if segment == ALL else f", {segment}")
        tests = [
            t_test(elbe, realised, settings, name="elbe", two_sided=True),
            t_test(np.maximum(estimated, elbe), realised, settings, name="lgd_in_default"),
        ]
        results += [replace(test, segment=name) for test in tests]
    return results
