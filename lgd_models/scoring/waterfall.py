"""Steps 3 to 7: from a book's drivers to its LGDs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring import drivers as step_two
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.collateral import cover_by_class
from lgd_models.scoring.downturn import add_ons, predict_in_downturn
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.floors import foundation_lgd, lgd_floor
from lgd_models.scoring.regulation.risk_weights import indicative
from lgd_models.values import Floats, Ints, Mask, column_named

METHODS = ["model", "override", "foundation", "fallback"]
STEP_2 = ["guaranteed", "net_collateral", "coverage_ratio", "collateral_type", "legal_risk_score"]
STEPS_3_TO_7 = [
    "lgd_model",
    "lgd_bucketed",
    "addon_legal_risk",
    "lgd_best_estimate",
    "addon_downturn",
    "addon_moc",
    "lgd_floor",
]


@dataclass(frozen=True)
class Remark:
    """Exposures, by position, on which a model could not do its usual work."""

    rule: Literal["empty_driver", "unseen_category", "no_prediction"]
    version: str
    driver: str | None
    positions: Ints


@dataclass(frozen=True)
class Scored:
    scores: pd.DataFrame
    remarks: list[Remark]


def score(book: Book, versions: Sequence[Scorer]) -> Scored:
    """A row for each exposure, in the book's order. `book.standing["version"]` points into `versions`."""
    covering = book.standing["version"].to_numpy()
    parts, remarks = [], []
    for position in np.unique(covering) if len(book) else [0]:
        rows = np.flatnonzero(covering == position)
        part = book if len(rows) == len(book) else book.take(rows)
        if position < 0:
            scores = _uncovered(part, max(version.policy.fallback_lgd for version in versions))
        else:
            scores, found = _covered(part, versions[position])
            remarks += [replace(remark, positions=rows[remark.positions]) for remark in found]
        parts.append(scores.set_axis(rows))
    whole = parts[0] if len(parts) == 1 else pd.concat(parts).sort_index()
    whole = whole.reset_index(drop=True).astype({"collateral_type": "category"})
    loss, weight = indicative(
        book.exposures, whole["lgd_final"].to_numpy(), whole["elbe"].to_numpy(), book.euro_rate
    )
    labels = pd.Categorical.from_codes(covering, [version.label for version in versions])
    front = book.exposures[["exposure_id", "obligor_id", "exposure_class"]].assign(
        method=pd.Categorical.from_codes(whole.pop("method"), METHODS),
        model_version=labels,
        defaulted=step_two.defaulted(book.exposures["default_date"], book.as_of),
        ead=book.exposures["ead"],
    )
    return Scored(pd.concat([front, whole], axis=1).assign(expected_loss=loss, risk_weight=weight), remarks)


def model_inputs(book: Book, drivers: pd.DataFrame, predictor: Predictor) -> pd.DataFrame:
    """The drivers that a model needs, each in the form that it reads."""
    columns = {}
    for name, kind in predictor.drivers.items():
        as_number = column_named(book.numbers, name) if kind == "number" else None
        columns[name] = column_named(drivers, name) if as_number is None else as_number
    return pd.DataFrame(columns, index=drivers.index)


def estimate(
    lgd_model: Floats, drivers: pd.DataFrame, policy: Policy, in_downturn: Floats | None = None
) -> dict[str, Floats]:
    """Steps 4 to 6. `lgd_with_addons` is the figure that an override replaces and the floor raises.

    `in_downturn` is the prediction at the downturn's macro values, where that differs from `lgd_model`.
    """
    bucketed = policy.buckets.of(lgd_model) if policy.buckets else np.clip(lgd_model, 0, 1)
    legal_risk = policy.legal_risk.of(drivers)
    factor = np.where(drivers["defaulted"], policy.default_factor.of(drivers), 1.0)
    graded = lgd_model if in_downturn is None else in_downturn
    downturn, moc = add_ons(policy, drivers, graded, bucketed, factor)
    best_estimate = np.minimum((bucketed + legal_risk) * factor, policy.cap)
    return {
        "lgd_model": lgd_model,
        "lgd_bucketed": bucketed,
        "addon_legal_risk": legal_risk,
        "lgd_best_estimate": best_estimate,
        "addon_downturn": downturn,
        "addon_moc": moc,
        "lgd_with_addons": np.minimum(best_estimate + downturn + moc, policy.cap),
    }


def _covered(book: Book, version: Scorer) -> tuple[pd.DataFrame, list[Remark]]:
    policy = version.policy
    drivers = step_two.derive(book, policy)
    usable, in_default = book.standing["usable"].to_numpy(), drivers["defaulted"].to_numpy()
    foundation = usable & drivers["exposure_class"].isin(policy.foundation_classes).to_numpy()
    lgd_model, in_downturn, remarks = _predict(book, drivers, version, usable & ~foundation)
    modelled = ~np.isnan(lgd_model)

    steps, cover = estimate(lgd_model, drivers, policy, in_downturn), cover_by_class(book, policy)
    steps["lgd_floor"] = lgd_floor(drivers, cover, step_two.guaranteed(book, "sovereign"), policy)
    override = np.full(len(book), np.nan)
    override[book.overrides["exposure"].to_numpy()] = book.overrides["lgd"].to_numpy()
    overridden = modelled & ~np.isnan(override)
    before_floor = np.where(overridden, override, steps["lgd_with_addons"])
    own = np.maximum.reduce([before_floor, steps["lgd_floor"], steps["lgd_best_estimate"] * in_default])

    otherwise = np.where(foundation, foundation_lgd(drivers, cover), policy.fallback_lgd)
    scores = drivers[STEP_2].assign(
        **{name: np.where(modelled, steps[name], np.nan) for name in STEPS_3_TO_7},
        lgd_final=np.where(modelled, own, otherwise),
        elbe=np.where(in_default, np.where(modelled, steps["lgd_best_estimate"], otherwise), np.nan),
        method=np.select(
            [overridden, modelled, foundation],
            [METHODS.index(name) for name in ("override", "model", "foundation")],
            METHODS.index("fallback"),
        ),
    )
    # 0.15 + 0.08 + 0.02 is a hair under 0.25 in binary, which a reader's "= 0.25" would miss.
    return scores.round(dict.fromkeys(("lgd_best_estimate", "lgd_floor", "lgd_final", "elbe"), 12)), remarks


def _predict(
    book: Book, drivers: pd.DataFrame, version: Scorer, wanted: Mask
) -> tuple[Floats, Floats, list[Remark]]:
    """Step 3, today and in the downturn. NaN for exposures that are not wanted, or cannot be scored."""
    rows, (lgd_model, in_downturn) = np.flatnonzero(wanted), np.full((2, len(book)), np.nan)
    if not len(rows):
        return lgd_model, in_downturn, []
    inputs = model_inputs(book, drivers, version.predictor).take(rows).reset_index(drop=True)
    prediction = version.predictor.assess(inputs)
    lacking = np.logical_or.reduce([np.zeros(len(rows), dtype=bool), *prediction.missing.values()])
    stressed = predict_in_downturn(version.predictor, version.policy, inputs, prediction.values)
    scored = ~lacking & np.isfinite(prediction.values) & np.isfinite(stressed)
    lgd_model[rows[scored]], in_downturn[rows[scored]] = prediction.values[scored], stressed[scored]

    def remarks() -> Iterator[Remark]:
        for name, empty in prediction.missing.items():
            yield Remark("empty_driver", version.label, name, rows[empty])
        for name, unseen in prediction.unseen.items():
            yield Remark("unseen_category", version.label, name, rows[unseen & scored])
        yield Remark("no_prediction", version.label, None, rows[~scored & ~lacking])

    return lgd_model, in_downturn, [remark for remark in remarks() if len(remark.positions)]


def _uncovered(book: Book, fallback_lgd: float) -> pd.DataFrame:
    in_default = step_two.defaulted(book.exposures["default_date"], book.as_of)
    return pd.DataFrame(np.nan, index=book.exposures.index, columns=STEP_2 + STEPS_3_TO_7).assign(
        guaranteed=step_two.guaranteed(book),
        collateral_type=pd.Categorical.from_codes(np.full(len(book), -1), ["none"]),
        lgd_final=fallback_lgd,
        elbe=np.where(in_default, fallback_lgd, np.nan),
        method=METHODS.index("fallback"),
    )
