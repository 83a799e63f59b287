"""Which workouts a quarter's backtest takes, and which estimate each is held against (ECB 2019, 2.6.1).

A frame of estimates has ESTIMATE_COLUMNS and the index of the workouts. `left_out` says why one is unusable.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lgd_models.backtest.quarters import Quarter
from lgd_models.scoring.book import Scorer
from lgd_models.scoring.downturn import predict_in_downturn
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.floors import is_foundation
from lgd_models.scoring.scope import covering
from lgd_models.scoring.waterfall import estimate
from lgd_models.values import Mask, column_named
from lgd_models.workout.calendar import add_months, as_days

ESTIMATE_COLUMNS = {
    **dict.fromkeys(("score", "model_version", "exposure_class", "collateral_type", "left_out"), "str"),
    **dict.fromkeys(("predicted", "bucketed", "estimated"), "float64"),
    "scored_as_of": "datetime64[s]",
}
FOUNDATION = "a foundation class, with no estimate of our own"
FALLBACK = "only the fallback LGD was published"
UNSCORED = "never published, and "


def closing_days(workouts: pd.DataFrame) -> pd.Series:
    """The day on which each workout closed. The default date stands in where a closed one has no date."""
    return workouts["resolution_date"].fillna(workouts["default_date"]).where(workouts["status"] == "closed")


def closed_in(workouts: pd.DataFrame, quarter: Quarter, months: int) -> Mask:
    first, last = pd.Timestamp(quarter.window_start(months)), pd.Timestamp(quarter.last_day)
    return np.asarray(closing_days(workouts).between(first, last))


def defaulted_in(workouts: pd.DataFrame, quarter: Quarter, months: int) -> Mask:
    first, last = pd.Timestamp(quarter.window_start(months)), pd.Timestamp(quarter.last_day)
    return np.asarray(workouts["default_date"].between(first, last) & (workouts["status"] != "merged"))


def open_at_end(workouts: pd.DataFrame, quarter: Quarter) -> Mask:
    last = pd.Timestamp(quarter.last_day)
    started = (workouts["default_date"] <= last) & (workouts["status"] != "merged")
    return np.asarray(started & ~(closing_days(workouts) <= last))


def year_before_default(workouts: pd.DataFrame) -> pd.DataFrame:
    days = as_days(workouts["default_date"])
    return workouts[["exposure_id"]].astype("str").assign(start=add_months(days, -12), end=days)


def as_published(scores: pd.DataFrame, policies: Mapping[str, Policy]) -> pd.DataFrame:
    """The estimates in published scores. `estimated` is the LGD before its floor, or the override."""
    cap = scores["model_version"].map({label: policy.cap for label, policy in policies.items()}).astype(float)
    with_addons = (scores["lgd_best_estimate"] + scores["addon_downturn"] + scores["addon_moc"]).clip(
        upper=cap
    )
    return _estimates(
        scores.assign(
            score="published",
            scored_as_of=scores["as_of_date"],
            predicted=scores["lgd_model"],
            bucketed=scores["lgd_bucketed"],
            estimated=scores["override"].fillna(with_addons),
            left_out=scores["method"].map({"foundation": FOUNDATION, "fallback": FALLBACK}),
        )
    )


def covered_by(drivers: pd.DataFrame, versions: Sequence[Scorer]) -> pd.Series:
    """The label of the version that would have covered each exposure while it was performing."""
    scope = {name for version in versions for name in version.policy.scope}
    absent = {name: None for name in scope if column_named(drivers, name) is None}
    positions = covering(drivers.assign(**absent).assign(defaulted=False), [each.policy for each in versions])
    labels = np.array([*(version.label for version in versions), None])
    return pd.Series(labels[positions], drivers.index, dtype="str")


def rescored(drivers: pd.DataFrame, inputs: pd.DataFrame, version: Scorer) -> pd.DataFrame:
    """Steps 3 to 6 for defaults that were never published. `inputs` are what the model reads."""
    known = drivers.reindex(columns=["exposure_class", "collateral_type"]).assign(model_version=version.label)
    foundation = is_foundation(
        known["exposure_class"], drivers.reindex(columns=["treatment"])["treatment"], version.policy
    )
    if absent := [name for name in version.predictor.drivers if name not in inputs]:
        why = f"{UNSCORED}the defaults feed has no column {', '.join(absent)}"
        return _estimates(known.assign(left_out=np.where(foundation, FOUNDATION, why)))
    inputs = inputs.reset_index(drop=True)
    prediction = version.predictor.assess(inputs)
    in_downturn = predict_in_downturn(version.predictor, version.policy, inputs, prediction.values)
    faults: dict[str, Mask] = {
        FOUNDATION: foundation,
        **{f"{UNSCORED}the driver {name} is empty": rows for name, rows in prediction.missing.items()},
        f"{UNSCORED}the model gives no number": ~np.isfinite(prediction.values),
    }
    left_out = pd.Series(np.select(list(faults.values()), [np.array(why) for why in faults], ""), known.index)
    steps = estimate(prediction.values, drivers.assign(defaulted=False), version.policy, in_downturn)
    figures = {"predicted": "lgd_model", "bucketed": "lgd_bucketed", "estimated": "lgd_with_addons"}
    usable = (left_out == "").to_numpy()
    return _estimates(
        known.assign(
            **{name: np.where(usable, steps[step], np.nan) for name, step in figures.items()},
            score="rescored",
            left_out=left_out.mask(usable),
        )
    )


def uncovered(index: pd.Index) -> pd.DataFrame:
    why = f"{UNSCORED}no approved version covers it, going by the defaults feed's columns"
    return _estimates(pd.DataFrame({"left_out": why}, index=index))


def _estimates(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reindex(columns=list(ESTIMATE_COLUMNS)).astype(ESTIMATE_COLUMNS)
