"""The downturn add-on (EBA/GL/2019/03) and the margin for estimation error (EBA/GL/2017/16)."""

import numpy as np
import pandas as pd

from lgd_models.values import Floats, Ints, Mask
from lgd_models.workout.averages import long_run_average

LAST_RESORT_POINTS = 0.15
LAST_RESORT_CAP = 1.05
RESAMPLES = 2_000


def observed_impact(realised: Floats, in_downturn: Mask) -> float:
    """The average LGD of the defaults of a downturn, over the long-run average."""
    return max(long_run_average(realised[in_downturn]) - long_run_average(realised), 0.0)


def last_resort(average: float, margin: float) -> float:
    """The add-on with which the LGD, margin included, reaches min(average + 15 points, 105%)."""
    return max(min(average + LAST_RESORT_POINTS, LAST_RESORT_CAP) - average - margin, 0.0)


def reference_value(years: pd.DataFrame) -> tuple[float, list[int]]:
    """The mean of the average LGDs of the two years with the most loss per unit of EAD, and those years."""
    worst = years.dropna(subset="loss_rate").nlargest(2, "loss_rate")
    if len(worst) < 2:
        return np.nan, []
    return float(worst["average"].mean()), sorted(worst["year"].tolist())


def estimation_margin(realised: Floats, obligors: Ints, confidence: float, seed: int) -> float:
    """Margin C: how far the long-run average is under its upper bound, by resampling whole obligors."""
    totals, counts = np.bincount(obligors, weights=np.maximum(realised, 0)), np.bincount(obligors)
    generator = np.random.default_rng(seed)
    draws = (generator.integers(len(counts), size=len(counts)) for _ in range(RESAMPLES))
    averages = [totals[drawn].sum() / counts[drawn].sum() for drawn in draws]
    return max(float(np.quantile(averages, confidence)) - long_run_average(realised), 0.0)
