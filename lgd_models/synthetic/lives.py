"""When each obligor borrows, defaults and leaves. All its facilities do so together."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from lgd_models.synthetic.economy import YEAR, stress
from lgd_models.values import Floats, Ints

HISTORY = 12 * YEAR
FUTURE = YEAR
SHORTEST_TERM, LONGEST_TERM = 3 * YEAR, 10 * YEAR
CURE_SHARE = 0.3
NEVER = 1000 * YEAR

_FIRST_LOAN = -HISTORY - LONGEST_TERM
FACILITIES_PER_LIVE_ONE = (FUTURE - _FIRST_LOAN) / ((SHORTEST_TERM + LONGEST_TERM) / 2)


def draw_lives(exposures: pd.DataFrame, random: Generator) -> pd.DataFrame:
    """For each exposure: the days `granted`, `matures`, `defaulted`, `resolved` and `leaves`, and `cures`."""
    _, first, obligor = np.unique(exposures["obligor_id"], return_index=True, return_inverse=True)
    count = len(first)
    granted = random.integers(_FIRST_LOAN, FUTURE, count)
    matures = granted + random.integers(SHORTEST_TERM, LONGEST_TERM, count)
    defaulted = _default_days(granted, exposures["pd"].to_numpy()[first], random)
    defaults = (defaulted < matures) & (defaulted >= -HISTORY)
    cures = defaults & (random.random(count) < CURE_SHARE)
    months = np.where(cures, random.uniform(3, 12, count), random.lognormal(np.log(15), 0.6, count))
    resolved = defaulted + np.ceil(30 * months).astype(np.int64)
    lives = {
        "granted": granted,
        "matures": matures,
        "defaulted": np.where(defaults, defaulted, NEVER),
        "resolved": np.where(defaults, resolved, NEVER),
        "leaves": np.select([cures, defaults], [np.maximum(matures, resolved), resolved], matures),
        "cures": cures,
    }
    return pd.DataFrame(lives).take(obligor).reset_index(drop=True)


def _default_days(granted: Ints, yearly_pd: Floats, random: Generator) -> Ints:
    """Each obligor defaults once its hazard, which the recession doubles, adds up to a random amount."""
    days = np.arange(_FIRST_LOAN, FUTURE + LONGEST_TERM)
    years_at_risk = np.cumsum(1 + stress(days)) / YEAR
    due = years_at_risk[granted - _FIRST_LOAN] + random.exponential(1 / yearly_pd)
    return np.asarray(_FIRST_LOAN + np.searchsorted(years_at_risk, due))
