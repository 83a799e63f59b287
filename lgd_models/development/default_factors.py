"""In-default factors: what exposures in default go on to lose, over their best estimate if performing."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from lgd_models.development.buckets import MIN_DEFAULTS, legal_risk_of, rounded_up
from lgd_models.development.predicted import Predicted, large_segments
from lgd_models.scoring.policy import DefaultFactor, Policy
from lgd_models.values import Floats, Mask

MAX_FACTOR = 10.0


def default_factors(
    policy: Policy, snapshots: Predicted | None, by: str | None, warnings: list[str]
) -> tuple[DefaultFactor, list[dict[str, Any]]]:
    """The lookup, and a row of evidence for the whole and for each segment."""
    if snapshots is None or snapshots.data.cases["default_id"].nunique() < MIN_DEFAULTS:
        warnings.append("With no snapshots in default, or too few, the in-default factors are not measured.")
        return policy.default_factor, []
    assert policy.buckets is not None
    drivers, cases = snapshots.data.all_drivers, snapshots.data.cases
    estimate = policy.buckets.of(snapshots.scored) + legal_risk_of(policy.legal_risk, drivers)

    def factor(rows: Mask) -> dict[str, Any]:
        average = float(snapshots.lgd[rows].mean())
        return {
            "snapshots": int(rows.sum()),
            "average": average,
            "estimate": float(estimate[rows].mean()),
            "factor": rounded_up(_factor(estimate[rows], average, policy.cap)),
        }

    by_age = by == "months_in_default"
    grouped = drivers.assign(months_in_default=drivers["months_in_default"] // 12 * 12) if by_age else drivers
    parts = {
        key: factor(rows)
        for key, rows in large_segments(grouped, by).items()
        if cases["default_id"][rows].nunique() >= MIN_DEFAULTS
    }
    whole = factor(np.ones(len(cases), dtype=bool))
    values, default = {key: part["factor"] for key, part in parts.items()}, whole["factor"]
    if by and not values:
        warnings.append(f"No value of {by} has {MIN_DEFAULTS} defaults, so one in-default factor serves all.")
    if by_age and values:
        # A lookup has no ranges, so each month gets the factor of its year, and later months the last one.
        years = pd.Series({int(key): value for key, value in values.items()}).sort_index()
        months = years.reindex(range(years.index[-1]), method="ffill").dropna()
        values, default = {str(month): value for month, value in months.items()}, float(years.iloc[-1])
    shown = [{"segment": key, **part} for key, part in [("all", whole), *parts.items()]]
    return DefaultFactor(by=by if values else None, default=default, values=values), shown


def _factor(estimates: Floats, average: float, cap: float) -> float:
    """The least with which the ELBEs, cut at the cap as in a night, average what was lost."""
    if not estimates.any():
        return 1.0

    def mean_elbe(factor: float) -> float:
        return float(np.minimum(estimates * factor, cap).mean())

    wanted = min(average, mean_elbe(MAX_FACTOR) * (1 - 1e-9))
    return float(brentq(lambda factor: mean_elbe(factor) - wanted, 0, MAX_FACTOR))
