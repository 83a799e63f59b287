"""Proposes a policy: bucket values, margins, the downturn add-on and in-default factors."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from lgd_models.development import downturn
from lgd_models.development.buckets import MIN_DEFAULTS, TENTHS, bucket_table, bucket_values
from lgd_models.development.folds import obligor_codes
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import Blocked, UsageError
from lgd_models.scoring.policy import MAX_LGD, AddOn, Buckets, DefaultFactor, Policy
from lgd_models.values import Floats, Mask, category_codes
from lgd_models.workout.averages import long_run_average, yearly_averages

Method = Literal["observed", "macro", "last_resort"]
MAX_FACTOR = 10.0
MIN_YEARS = 5


@dataclass(frozen=True)
class Choices:
    """What the modeller decides, and the data cannot."""

    downturn_years: tuple[int, ...] = ()
    margin_a: float = 0.0
    margin_b: float = 0.0
    confidence: float = 0.9
    factor_by: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not (self.margin_a >= 0 and self.margin_b >= 0 and self.margin_a + self.margin_b < 1):
            raise UsageError("--margin-a and --margin-b are fractions from 0. For 2 points, write 0.02.")
        if not 0.5 <= self.confidence < 1:
            raise UsageError("--confidence is a fraction from 0.5 to under 1. For 90%, write 0.9.")


@dataclass(frozen=True)
class Predicted:
    """Cases with their predictions: as the model scores, out of fold where known, and in a downturn."""

    data: TrainingSet
    scored: Floats
    held_out: Floats
    stressed: Floats | None = None


@dataclass(frozen=True)
class Proposal:
    policy: Policy
    evidence: dict[str, Any] = field(default_factory=dict)


def calibrate(policy: Policy, sample: Predicted, snapshots: Predicted | None, choices: Choices) -> Proposal:
    """`snapshots` are exposures in default, each with the LGD of its later flows."""
    data, warnings = sample.data, list[str]()
    if len(data) < MIN_DEFAULTS:
        raise Blocked(f"{data.account()} Calibration needs {MIN_DEFAULTS} defaults. Add more.")
    average = long_run_average(data.realised)
    if average > MAX_LGD:
        raise Blocked(
            f"{data.source}: {data.target} averages {average:,.4g}, so it is no LGD. Give fractions."
        )
    years = yearly_averages(data.cases["default_date"], data.realised, data.weights)
    if len(years) < MIN_YEARS:
        warnings.append(f"The defaults have dates in {len(years)} years, which is no long run.")
    buckets, table, lift = _buckets(policy.buckets or TENTHS, sample, warnings)
    obligors = obligor_codes(data.known("obligor_id"), len(data))
    margin_c = downturn.estimation_margin(data.realised, obligors, choices.confidence, choices.seed)
    margin = min(_up(choices.margin_a + choices.margin_b + margin_c), 1.0)
    if policy.moc.values:
        warnings.append(f"The margins by {policy.moc.by} give way to one margin for all exposures.")
    add_on, shown = _downturn(policy, sample, choices.downturn_years, margin, warnings)
    reference, worst = downturn.reference_value(years[years["defaults"] >= MIN_DEFAULTS])
    in_downturn = average + float(add_on.of(data.all_drivers).mean())
    if in_downturn + margin < reference:
        warnings.append("The downturn LGD with its margin is under the reference value. Explain why.")
    if max(buckets.values) + add_on.default + margin > policy.cap and policy.cap < downturn.LAST_RESORT_CAP:
        warnings.append(f"The cap of {policy.cap:g} cuts the add-ons of the highest buckets.")
    proposed = policy.model_copy(
        update={"buckets": buckets, "downturn": add_on, "moc": AddOn(default=margin)}
    )
    factor, factors = _factors(proposed, snapshots, choices.factor_by or policy.default_factor.by, warnings)
    if factors and snapshots:
        warnings += [f"In-default factors: {note}" for note in snapshots.data.notes if note not in data.notes]
    evidence = {
        "data": data.account(),
        "sha256": data.sha256,
        "defaults": len(data),
        "long_run_average": average,
        "years": years.to_dict("records"),
        "buckets": table.to_dict("records"),
        "bucket_lift": lift,
        "downturn": {**shown, "lgd": in_downturn, "reference_value": reference, "reference_years": worst},
        "margins": {
            "a": choices.margin_a,
            "b": choices.margin_b,
            "c": margin_c,
            "confidence": choices.confidence,
            "total": margin,
        },
        "default_factor": {"by": factor.by, "segments": factors},
        "warnings": [*data.notes, *warnings],
    }
    return Proposal(proposed.model_copy(update={"default_factor": factor}), evidence)


def _up(value: float) -> float:
    """To four decimals, upwards, so that rounding takes no figure under what it must reach."""
    return float(np.ceil(round(value * 1e4, 6)) / 1e4) + 0.0


def _buckets(current: Buckets, sample: Predicted, warnings: list[str]) -> tuple[Buckets, pd.DataFrame, float]:
    table = bucket_table(current, sample.held_out, sample.data.realised)
    values = bucket_values(table)
    if thin := int((table["defaults"] < MIN_DEFAULTS).sum()):
        warnings.append(
            f"{thin} of {len(table)} buckets have under {MIN_DEFAULTS} defaults. They keep their values, "
            "held between those of their neighbours."
        )
    # LGD is never below the long-run average (CRE36.83), and the model that scores is not its copies.
    level = Buckets(bounds=current.bounds, values=values.tolist()).of(sample.scored).mean()
    lift = max(round(long_run_average(sample.data.realised) - float(level), 10), 0.0)
    proposed = [min(_up(value + lift), MAX_LGD) for value in values]
    return Buckets(bounds=current.bounds, values=proposed), table.assign(proposed=proposed), lift


def _segments(drivers: pd.DataFrame, by: str | None) -> dict[str, Mask]:
    """The rows of each value of a driver that has enough of them."""
    if by is None or by not in drivers:
        return {}
    codes, keys = category_codes(drivers[by])
    large = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(keys)) >= MIN_DEFAULTS)
    return {keys[code]: codes == code for code in sorted(large, key=keys.__getitem__)}


def _downturn(
    policy: Policy, sample: Predicted, years: tuple[int, ...], margin: float, warnings: list[str]
) -> tuple[AddOn, dict[str, Any]]:
    data, realised = sample.data, sample.data.realised
    in_downturn = data.cases["default_date"].dt.year.isin(years).to_numpy()
    effect = None if sample.stressed is None else sample.stressed - sample.scored
    method = _method(years, in_downturn, effect, warnings)

    def add_ons(rows: Mask) -> dict[str, Any]:
        enough = (rows & in_downturn).sum() >= MIN_DEFAULTS
        return {
            "defaults": int(rows.sum()),
            "average": long_run_average(realised[rows]),
            "observed": downturn.observed_impact(realised[rows], in_downturn[rows]) if enough else None,
            "macro": None if effect is None else max(float(effect[rows].mean()), 0.0),
            "last_resort": downturn.last_resort(long_run_average(realised[rows]), margin),
        }

    whole = add_ons(np.ones(len(data), dtype=bool))
    parts = {key: add_ons(rows) for key, rows in _segments(data.all_drivers, policy.downturn.by).items()}
    values = {key: min(_up(part[method]), 1.0) for key, part in parts.items() if part[method] is not None}
    if lost := sorted(policy.downturn.values.keys() - values.keys()):
        warnings.append(
            f"The downturn add-on of {', '.join(lost)} has too few defaults, and becomes the default."
        )
    add_on = AddOn(
        by=policy.downturn.by if values else None, default=min(_up(whole[method]), 1.0), values=values
    )
    shown = [{"segment": key, **part} for key, part in [("all", whole), *parts.items()]]
    return add_on, {"method": method, "years": list(years), "by": add_on.by, "segments": shown}


def _method(years: tuple[int, ...], in_downturn: Mask, effect: Floats | None, warnings: list[str]) -> Method:
    if years and in_downturn.sum() < MIN_DEFAULTS:
        raise Blocked(
            f"--downturn-years: {in_downturn.sum()} defaults are dated in those years, and an impact "
            f"needs {MIN_DEFAULTS}. Name other years, or leave the option out."
        )
    responds = effect is not None and effect.mean() > 1e-6
    if effect is not None and not responds:
        warnings.append("The model ignores the downturn macro values, or predicts less under them.")
    if years:
        return "observed"
    if responds:
        return "macro"
    warnings.append("The downturn add-on is the last resort's. Name --downturn-years if the data holds one.")
    return "last_resort"


def _factors(
    policy: Policy, snapshots: Predicted | None, by: str | None, warnings: list[str]
) -> tuple[DefaultFactor, list[dict[str, Any]]]:
    """The average LGD of exposures in default, over the best estimate that they would have if performing."""
    if snapshots is None or snapshots.data.cases["default_id"].nunique() < MIN_DEFAULTS:
        warnings.append("With no snapshots in default, or too few, the in-default factors are not measured.")
        return policy.default_factor, []
    assert policy.buckets is not None
    drivers, cases = snapshots.data.all_drivers, snapshots.data.cases
    estimate = policy.buckets.of(snapshots.scored) + _legal_risk(policy, drivers)

    def factor(rows: Mask) -> dict[str, Any]:
        average, expected = long_run_average(cases["realised"][rows]), float(estimate[rows].mean())
        ratio = min(_up(average / expected), MAX_FACTOR) if expected > 0 else 1.0
        return {"snapshots": int(rows.sum()), "average": average, "estimate": expected, "factor": ratio}

    by_age = by == "months_in_default"
    grouped = drivers.assign(months_in_default=drivers[by] // 12 * 12) if by_age else drivers
    segments = {
        key: rows
        for key, rows in _segments(grouped, by).items()
        if cases["default_id"][rows].nunique() >= MIN_DEFAULTS
    }
    whole, parts = (
        factor(np.ones(len(cases), dtype=bool)),
        {key: factor(rows) for key, rows in segments.items()},
    )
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


def _legal_risk(policy: Policy, drivers: pd.DataFrame) -> Floats:
    """The lowest add-on where its driver is not known: too high an estimate would give too low a factor."""
    lookup = policy.legal_risk
    known = drivers[lookup.by].notna() if lookup.by in drivers else False
    return np.where(known, lookup.of(drivers), min([lookup.default, *lookup.values.values()]))
