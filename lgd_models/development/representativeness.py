"""Do the defaults that a model learned from represent the book that it will score?"""

from datetime import date

import pandas as pd
from pydantic import BaseModel, ConfigDict

from lgd_models.backtest.results import Light
from lgd_models.backtest.stability import driver_bins, psi_test, tally
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import category_codes, rounded


class DriverComparison(BaseModel):
    model_config = ConfigDict(frozen=True)

    name: str
    psi: float
    light: Light
    unseen: float
    """The share of the book beyond the defaults' range, or in a category that none of them had."""


class BookComparison(BaseModel):
    model_config = ConfigDict(frozen=True)

    as_of: date
    exposures: int = 0
    """How many were compared."""
    drivers: list[DriverComparison] = []
    lacking: list[str] = []
    """The model's drivers that the book does not have."""
    fault: str | None = None
    """Why the book could not be read."""


def compare_driver(
    name: str, book: pd.Series, defaults: pd.Series, settings: BacktestSettings
) -> DriverComparison:
    shift = psi_test(name, *tally(*driver_bins(book, defaults)), settings)
    if pd.api.types.is_float_dtype(defaults):
        values = rounded(book)
        unseen = (values < rounded(defaults.min())) | (values > rounded(defaults.max()))
    else:
        (codes, keys), known = category_codes(book), set(category_codes(defaults)[1])
        unseen = pd.Series(codes).isin([code for code, key in enumerate(keys) if key not in known]).to_numpy()
    # Where both sides are in one and the same bin there is no test, and no shift.
    light = "green" if shift.value == 0 else shift.light
    return DriverComparison(name=name, psi=shift.value, light=light, unseen=float(unseen.mean()))
