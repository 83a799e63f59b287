"""Margin C, for the error with which a long-run average is estimated (EBA/GL/2017/16)."""

import numpy as np
from scipy import stats

from lgd_models.development.buckets import MIN_DEFAULTS, rounded_up
from lgd_models.development.folds import obligor_codes
from lgd_models.development.predicted import Predicted
from lgd_models.values import Floats, Ints, Mask
from lgd_models.workout.averages import long_run_average

RESAMPLES = 2_000


def estimation_margin(realised: Floats, obligors: Ints, confidence: float, seed: int) -> float:
    """How far the long-run average is under its upper bound, by resampling whole obligors."""
    totals, counts = np.bincount(obligors, weights=np.maximum(realised, 0)), np.bincount(obligors)
    generator = np.random.default_rng(seed)
    draws = (generator.integers(len(counts), size=len(counts)) for _ in range(RESAMPLES))
    averages = [totals[drawn].sum() / counts[drawn].sum() for drawn in draws]
    return max(float(np.quantile(averages, confidence)) - long_run_average(realised), 0.0)


def margins_by_grade(sample: Predicted, number: Ints, grades: int, confidence: float, seed: int) -> Floats:
    """Each includes the error of the projection. A grade with too few defaults takes the largest margin."""
    obligors = obligor_codes(sample.data.known("obligor_id"), len(number))

    def margin(rows: Mask) -> float:
        codes = np.unique(obligors[rows], return_inverse=True)[1]
        of_projection = stats.norm.ppf(confidence) * sample.projection_error(rows)
        of_sample = estimation_margin(sample.lgd[rows], codes, confidence, seed)
        return min(rounded_up(np.hypot(of_sample, of_projection)), 1.0)

    measured = np.flatnonzero(np.bincount(number) >= MIN_DEFAULTS)
    found = [margin(number == grade) for grade in measured] or [margin(number >= 0)]
    margins = np.full(grades, max(found))
    margins[measured] = found[: len(measured)]
    return margins
