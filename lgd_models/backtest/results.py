"""The result of one test on one segment, and its traffic light."""

from dataclasses import dataclass, replace
from math import isnan, nan
from typing import Literal

from lgd_models.backtest import metrics
from lgd_models.config.backtest import BacktestSettings

Light = Literal["green", "amber", "red", "grey"]
ALL = "all"
NO_REFERENCE = "no development sample to compare with"
NO_VARIATION = "no variation in the cases"

_TITLES = {
    **metrics.TITLES,
    "t": "Mean underestimate (t)",
    "t_cohort": "Mean underestimate, open workouts included (t)",
    "recovery_rate": "Recovery rate of collateral (t)",
    "wilcoxon": "Rank share of underestimates (Wilcoxon)",
    "f": "Error variance (F)",
    "ansari_bradley": "Error spread (Ansari-Bradley)",
    "elbe": "ELBE (two-sided t)",
    "lgd_in_default": "LGD in-default (t)",
    "psi": "PSI against development",
    "psi_last_quarter": "PSI against last quarter",
}


@dataclass(frozen=True, kw_only=True)
class Result:
    """`value` is what was found, and `expected` what it is held against.

    `verdict_p` is the p-value that the verdict weighs: `p_value`, or a sturdier one where the textbook
    test raises false alarms on LGD, or NaN for a test that only advises. `adjusted_p` is that figure
    once the number of tests is allowed for.
    """

    name: str
    segment: str = ALL
    n: int
    statistic: float = nan
    p_value: float = nan
    power: float = nan
    light: Light = "grey"
    reason: str = ""
    value: float = nan
    expected: float = nan
    verdict_p: float = nan
    adjusted_p: float = nan


def title(name: str) -> str:
    """A test's name in words. The PSI of a driver is named psi:DRIVER."""
    test, _, driver = name.partition(":")
    return f"{_TITLES[test]}: {driver}" if driver else _TITLES[test]


def light_for(p_value: float, settings: BacktestSettings) -> Light:
    return "red" if p_value < settings.red else "amber" if p_value < settings.amber else "green"


def lit(result: Result, settings: BacktestSettings, reference_cases: int | None = None) -> Result:
    """`result` with its light. A grey one keeps the figures that could be worked out."""
    if reason := _why_grey(result, settings.min_cases, reference_cases):
        return replace(result, light="grey", reason=reason, verdict_p=nan)
    light = light_for(result.p_value, settings)
    weak = light == "green" and not result.power >= settings.min_power
    reason = f"low power: {result.power:.0%}, under {settings.min_power:.0%}" if weak else ""
    return replace(result, light=light, reason=reason)


def _why_grey(result: Result, min_cases: int, reference_cases: int | None) -> str:
    if reference_cases == 0:
        return NO_REFERENCE
    if result.n < min_cases:
        return f"too few cases: {result.n}, under {min_cases}"
    if reference_cases is not None and reference_cases < min_cases:
        return f"too few cases to compare with: {reference_cases}, under {min_cases}"
    return NO_VARIATION if isnan(result.p_value) else ""
