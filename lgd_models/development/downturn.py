"""Each grade's downturn LGD (EBA/GL/2019/03): observed, at downturn macro values, or by last resort."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from lgd_models.development.buckets import MIN_DEFAULTS, means_by, rounded_up
from lgd_models.development.downturn_years import downturn_numbers, separate, span, spans
from lgd_models.development.predicted import Predicted, large_segments
from lgd_models.errors import Blocked
from lgd_models.scoring.policy import AddOn
from lgd_models.values import Floats, Ints, Mask
from lgd_models.workout.averages import long_run_average, yearly_averages

LAST_RESORT_POINTS = 0.15
LAST_RESORT_CAP = 1.05
NEAR_THE_WORST = 0.03
"""The macro feed's years are not used if they lost this much less than the bank's two worst."""
STANDARD_ERRORS = 2.5
"""An impact that is further than this from 0 is taken as real."""


@dataclass(frozen=True)
class Downturn:
    """How the downturn is measured."""

    method: Literal["observed", "macro", "last_resort"]
    macro: dict[str, float]
    """The macro values at which exposures are graded."""
    effect: Floats | None = None
    """How far each prediction rises at the macro values of the named day."""
    periods: dict[str, Mask] = field(default_factory=dict)
    """The defaults of each downturn that was observed."""
    years: tuple[int, ...] = ()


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


def choose(
    sample: Predicted,
    named: tuple[int, ...],
    macro: Mapping[str, float] | None,
    proposed: tuple[int, ...],
    warnings: list[str],
) -> Downturn:
    """The first that serves of: the `named` years, a named day's `macro` values, and the `proposed` years."""
    effect = None if macro is None else sample.placed_at(macro) - sample.placed
    responds = effect is not None and effect.mean() > 1e-6
    if effect is not None and not responds:
        warnings.append("The model ignores the downturn macro values, or predicts less under them.")
    fixed = dict(macro) if macro and responds else None
    if responds and not named:
        return Downturn("macro", fixed or {}, effect)
    periods = _periods(sample, named or proposed, bool(named), warnings)
    # What the exposures' own drivers explain of a year's losses is no effect of the downturn.
    surprise = sample.lgd - sample.placed_at(sample.mean_macro())
    if named or any(_is_the_worst(sample, surprise, rows) for rows in periods.values()):
        if not named:
            warnings.append(f"The downturn years, {spans(proposed)}, come from the macro feed. Check them.")
        worst = max(periods.values(), key=lambda rows: surprise[rows].mean())
        return Downturn("observed", fixed or sample.mean_macro(worst), effect, periods, named or proposed)
    if proposed:
        warnings.append(
            f"The macro feed's worst years are {spans(proposed)}, but their defaults are too few, or not the "
            "bank's worst."
        )
    warnings.append("The downturn add-on is the last resort's. Name --downturn-years if the data holds one.")
    return Downturn("last_resort", sample.mean_macro(), effect)


def _periods(sample: Predicted, years: tuple[int, ...], named: bool, warnings: list[str]) -> dict[str, Mask]:
    number = downturn_numbers(sample.data.cases["default_date"], years)
    every = {span(run): number == position for position, run in enumerate(separate(years))}
    periods = {name: rows for name, rows in every.items() if rows.sum() >= MIN_DEFAULTS}
    if named and not periods:
        counts = " and ".join(str(rows.sum()) for rows in every.values())
        raise Blocked(
            f"--downturn-years: {counts} defaults are dated in those years, and a downturn's impact "
            f"needs {MIN_DEFAULTS}. Name other years, or leave the option out."
        )
    if periods and (thin := [name for name in every if name not in periods]):
        warnings.append(
            f"The downturn of {', '.join(thin)} has under {MIN_DEFAULTS} defaults, and is not used."
        )
    return periods


def _is_the_worst(sample: Predicted, surprise: Floats, rows: Mask) -> bool:
    """Whether these defaults lost clearly more than usual, and about as much as the bank's worst years."""
    years = yearly_averages(sample.data.cases["default_date"], sample.lgd)
    reference, _ = reference_value(years[years["defaults"] >= MIN_DEFAULTS])
    too_mild = sample.lgd[rows].mean() < reference - NEAR_THE_WORST
    return _stands_out(surprise - surprise.mean(), rows) > 0 and not too_mild


def _stands_out(values: Floats, rows: Mask) -> float:
    """The mean of some values, or 0 where chance could explain it."""
    mean, error = values[rows].mean(), values[rows].std(ddof=1) / np.sqrt(rows.sum())
    return float(mean) if abs(mean) > STANDARD_ERRORS * error + 1e-9 else 0.0


def downturn_lgds(downturn: Downturn, lgd: Floats, number: Ints, margins: Floats) -> pd.DataFrame:
    """For each grade: defaults, long-run average, downturn `lgd`, its standard `error`, and its `basis`."""
    count = len(margins)
    average = means_by(number, lgd, count)
    table = pd.DataFrame({"defaults": np.bincount(number, minlength=count), "average": average, "error": 0.0})
    if downturn.method == "observed":
        each = [_observed(name, rows, lgd, number, average) for name, rows in downturn.periods.items()]
        worst = pd.concat(each).sort_values("lgd", kind="stable").groupby(level=0).tail(1)
        table = table.drop(columns="error").join(worst)
    elif downturn.method == "macro" and downturn.effect is not None:
        table = table.assign(lgd=average + means_by(number, downturn.effect, count), basis="macro values")
    else:
        add_ons = [last_resort(*pair) for pair in zip(np.nan_to_num(average), margins, strict=True)]
        table = table.assign(lgd=average + add_ons, basis="last resort")
    measured = table["defaults"] >= MIN_DEFAULTS
    lgds = _in_order(table.loc[measured, "lgd"], table.loc[measured, "error"])
    # LGD is never below the long-run average (CRR 181(1)(b)).
    return table.assign(lgd=lgds.combine_first(table["lgd"]).clip(lower=table["average"]))


def _observed(name: str, rows: Mask, lgd: Floats, number: Ints, average: Floats) -> pd.DataFrame:
    """A grade with too few defaults in this downturn takes the impact that it had on all grades."""
    impact = float((lgd - average[number])[rows].mean())
    own = pd.Series(lgd[rows]).groupby(number[rows]).agg(["size", "mean", "sem"]).reindex(range(len(average)))
    enough = own["size"] >= MIN_DEFAULTS
    return pd.DataFrame(
        {
            "lgd": own["mean"].where(enough, average + impact),
            "error": own["sem"].where(enough, 0.0),
            "basis": np.where(enough, name, f"{name}, all grades"),
        }
    )


def _in_order(lgds: pd.Series, errors: pd.Series) -> pd.Series:
    """Pools the grades whose LGD falls as predictions rise, if that moves none by over a standard error."""
    if lgds.empty:
        return lgds
    fit = isotonic_regression(lgds.to_numpy(), weights=errors.clip(lower=1e-4).to_numpy() ** -2.0)
    block = np.searchsorted(fit.blocks, np.arange(len(lgds)), "right")
    within_chance = ((lgds - fit.x).abs() <= errors + 1e-3).groupby(block).transform("all")
    return lgds.mask(within_chance, fit.x)


def by_segment(downturn: Downturn, sample: Predicted, number: Ints, by: str | None) -> AddOn:
    """Add-ons by the policy's own driver, where its segments suffered differently within the same grades."""
    if not downturn.periods:
        return AddOn(default=0.0)
    period = np.select(list(downturn.periods.values()), list(range(len(downturn.periods))), -1)
    lgd = pd.Series(sample.lgd)
    usually = (lgd - lgd.groupby(number).transform("mean")).to_numpy()
    then = (lgd - lgd.groupby([number, period]).transform("mean")).to_numpy()
    impacts, real = {}, False
    for key, rows in large_segments(sample.data.all_drivers, by).items():
        if (hit := rows & (period >= 0)).sum() >= MIN_DEFAULTS:
            impacts[key] = float(then[hit].mean() - usually[rows].mean())
            real = real or bool(_stands_out(then - usually[rows].mean(), hit))
    if not real:
        return AddOn(default=0.0)
    least = min(0.0, *impacts.values())
    values = {key: min(rounded_up(impact - least), 1.0) for key, impact in impacts.items()}
    return AddOn(by=by, default=min(rounded_up(-least), 1.0), values=values)
