"""Bucket values from long-run averages."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from lgd_models.scoring.policy import MAX_LGD, Buckets
from lgd_models.values import Floats, Ints, rounded

MIN_DEFAULTS = 20
"""An average of fewer defaults than this sets no figure of a policy."""

TENTHS = Buckets(
    bounds=[step / 10 for step in range(1, 11)], values=[*((2 * step + 1) / 20 for step in range(10)), 1.0]
)


def bucket_numbers(buckets: Buckets, predicted: Floats) -> Ints:
    return np.searchsorted(rounded(buckets.bounds), rounded(predicted), side="right")


def bucket_table(buckets: Buckets, predicted: Floats, realised: Floats) -> pd.DataFrame:
    """For each bucket: its edges, its defaults, their mean prediction and long-run average, and its value."""
    cases = pd.DataFrame({"predicted": predicted, "average": np.maximum(realised, 0)})
    groups = cases.groupby(bucket_numbers(buckets, predicted))
    table = groups.mean().reindex(range(len(buckets.values)))
    table.insert(0, "defaults", groups.size().reindex(table.index, fill_value=0))
    table.insert(0, "under", [*buckets.bounds, np.nan])
    table.insert(0, "start", [np.nan, *buckets.bounds])
    return table.assign(value=buckets.values).reset_index(drop=True)


def bucket_values(table: pd.DataFrame) -> Floats:
    """Each bucket's long-run average, pooled with its neighbours' where it would fall as predictions rise.

    A bucket with too few defaults keeps its value, held between those of the measured buckets around it.
    """
    measured = table[table["defaults"] >= MIN_DEFAULTS]
    pooled = measured["average"].to_numpy()
    if len(measured):
        pooled = isotonic_regression(pooled, weights=measured["defaults"]).x
    known = pd.Series(pooled, measured.index, dtype="float64").reindex(table.index)
    values = table["value"].clip(lower=known.ffill(), upper=known.bfill())
    return np.asarray(values.clip(upper=MAX_LGD), dtype=np.float64)
