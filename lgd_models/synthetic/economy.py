"""The synthetic economy, which has had one recession. A day is counted from the bank's reference date."""

import numpy as np
from numpy.typing import ArrayLike

from lgd_models.synthetic.portfolio import RATES
from lgd_models.values import Floats

YEAR = 365
_TROUGH = -7 * YEAR


def stress(days: ArrayLike) -> Floats:
    """0 in normal times, and 1 at the bottom of the recession."""
    return np.asarray(np.exp(-(((np.asarray(days) - _TROUGH) / YEAR) ** 2)))


def asset_prices(days: ArrayLike) -> Floats:
    return 1 - 0.2 * stress(days)


def unemployment(days: ArrayLike) -> Floats:
    """In percent."""
    return np.asarray(4.5 + 4 * stress(days) + 0.3 * np.sin(np.asarray(days) / 250))


def exchange_rates(currencies: ArrayLike, days: ArrayLike) -> Floats:
    """Euros for one unit. A currency is a position in RATES, where the euro is first."""
    codes = np.asarray(currencies)
    drift = np.where(codes == 0, 0.0, 0.04 * np.sin(np.asarray(days) / 200 + codes))
    return np.asarray(np.round(np.array(list(RATES.values()))[codes] * (1 + drift), 4))
